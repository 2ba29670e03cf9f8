import type { GoogleAuth } from 'google-auth-library';
import { CrldError } from '../errors/crld-error.js';
import { summaryOf } from './failure.js';

export type TokenSource = (scopes: readonly string[]) => Promise<string>;

export interface OAuthOptions {
  origins: readonly string[];
  scopes: readonly string[];
}

/** LUCI's default. */
const DEFAULT_SCOPES = ['https://www.googleapis.com/auth/userinfo.email'];

/** A token, if `url` is at one of the origins that may see it. */
export async function accessTokenFor(
  url: URL,
  oauth: OAuthOptions | undefined,
  source: TokenSource,
): Promise<string | undefined> {
  const isHere = (origin: string) => URL.parse(origin)?.origin === url.origin;
  if (!url.protocol.startsWith('http') || !oauth?.origins.some(isHere)) return undefined;
  try {
    return await source(oauth.scopes.length > 0 ? oauth.scopes : DEFAULT_SCOPES);
  } catch (error) {
    // Google's errors carry the request, credentials and all, so they are not kept as the cause.
    throw new CrldError(
      'FETCH_FAILED',
      `use_oauth or oauth_scopes is set, but there is no Google access token: ${summaryOf(error)}.`,
    );
  }
}

/** Tokens from Application Default Credentials. The library caches and renews them. */
export function googleTokenSource(): TokenSource {
  const byScopes = new Map<string, GoogleAuth>();
  return async (scopes) => {
    const { GoogleAuth } = await import('google-auth-library');
    const key = scopes.join(' ');
    // A token needs no project, and without one the library runs gcloud to look for it.
    const auth = byScopes.get(key) ?? new GoogleAuth({ scopes: [...scopes], projectId: 'unused' });
    byScopes.set(key, auth);
    const token = await auth.getAccessToken();
    if (!token) throw new Error('the credentials gave an empty token');
    return token;
  };
}
