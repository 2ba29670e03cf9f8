%% A CRL cache for Erlang's ssl application that asks crld. Start inets, and give ssl these options:
%%
%%   {crl_check, true},
%%   {crl_cache, {crld_crl_cache, {"http://127.0.0.1:8080", [{token, ReadToken}]}}}
%%
%% Leave out the token if crld needs none for reads. While crld cannot answer, ssl finds no CRL and refuses the peer.
-module(crld_crl_cache).
-behaviour(ssl_crl_cache_api).
-export([lookup/3, select/2, fresh_crl/2]).

lookup({'DistributionPoint', Point, _Reasons, CRLIssuer}, Issuer, Crld) ->
    Names = case Point of {fullName, FullName} -> FullName; _ -> [] end,
    Query = params("point", Names) ++ params("crl_issuer", CRLIssuer) ++ params("issuer", Issuer),
    case ask(Query, Crld) of
        [] -> not_available;
        CRLs -> CRLs
    end.

select(Issuer, Crld) ->
    ask(params("issuer", Issuer), Crld).

%% This module caches nothing. The CRL that ssl passes in came from crld during this handshake, so it is the newest.
fresh_crl(_Point, CRL) ->
    CRL.

params(Key, Names) when is_list(Names) -> lists:append([params(Key, Name) || Name <- Names]);
params(Key, {uniformResourceIdentifier, Url}) -> [{Key, Url}];
params(Key, {directoryName, Name}) -> params(Key, Name);
params(Key, {rdnSequence, _} = Name) -> [{Key, binary_to_list(binary:encode_hex(to_der(Name)))}];
params(_Key, _Other) -> [].

%% ssl gives some names with their values decoded, and some without.
to_der(Name) ->
    try public_key:pkix_encode('Name', Name, otp)
    catch error:_ -> public_key:der_encode('Name', Name)
    end.

ask(Query, {Url, Options}) ->
    Token = proplists:get_value(token, Options, ""),
    Request = {Url ++ "/v1/crls.pem?" ++ uri_string:compose_query(Query), [{"authorization", "Bearer " ++ Token}]},
    case httpc:request(get, Request, [{timeout, 5000}], [{body_format, binary}]) of
        {ok, {{_, 200, _}, _, Pem}} -> [Der || {'CertificateList', Der, _} <- public_key:pem_decode(Pem)];
        _ -> []
    end.
