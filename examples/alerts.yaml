# Prometheus alerting rules for crld. List this file under `rule_files`, and scrape /metrics on every replica.
groups:
  - name: crld
    rules:
      # Relative to the lifetime, since a CRL may last an hour or a year.
      - alert: CrlExpiringSoon
        expr: |
          min by (job, ca) (
            (crld_crl_next_update_timestamp_seconds - time())
            / (crld_crl_next_update_timestamp_seconds - crld_crl_this_update_timestamp_seconds)
          ) > 0 < 0.1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "A CRL of {{ $labels.ca }} has {{ $value | humanizePercentage }} of its lifetime left."
          description: 'Run "crld status" to see whether fetching fails or the CA has not issued a newer one.'

      - alert: CrlExpired
        expr: min by (job, ca) (crld_crl_next_update_timestamp_seconds) <= time()
        labels:
          severity: critical
        annotations:
          summary: "A CRL of {{ $labels.ca }} has expired."
          description: "Serials that it does not list are unknown, unless stale_grace or on_stale says otherwise."

      - alert: CrlFetchFailing
        expr: max by (job, ca) (crld_sources_failing) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "Fetching a CRL of {{ $labels.ca }} keeps failing."
          description: 'The last good version goes on answering until it expires. "crld status" shows the error.'

      # Set against max_lag where a CA has one, and otherwise against three hours. Raise that for a longer fetch_interval.
      - alert: CrlNotConfirmed
        expr: |
          time() - crld_confirmed_timestamp_seconds
          > (0.75 * crld_max_lag_seconds or 0 * crld_confirmed_timestamp_seconds + 10800)
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is falling behind the origin of {{ $labels.ca }}."
          description: 'New revocations may be missed, and past max_lag answers are unknown. "crld status" shows why.'

      - alert: CaRefused
        expr: max by (job, ca) (crld_ca_refused) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The certificate of {{ $labels.ca }} is revoked, expired or cannot be checked."
          description: 'Its clients are refused. "crld status" says which it is.'

      - alert: CaNotReady
        expr: crld_ca_ready == 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} has not loaded all the CRLs of {{ $labels.ca }}."
          description: 'It answers unknown for what they cover. "crld status" shows what is missing.'

      - alert: CrldUnknownAnswers
        expr: |
          sum by (job, ca) (rate(crld_answers_total{result="unknown"}[5m]))
          / sum by (job, ca) (rate(crld_answers_total[5m])) > 0.01
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ $value | humanizePercentage }} of the answers for {{ $labels.ca }} are unknown."
          description: "Callers that fail closed are turning clients away. Each answer carries a code naming the cause."

      # The fetch of a source can also end on the store.
      - alert: CrldStoreErrors
        expr: |
          sum by (job, instance, code) (
            rate(crld_errors_total{code=~"STORE_.*"}[5m]) or rate(crld_fetch_failures_total{code=~"STORE_.*"}[5m])
          ) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} keeps getting {{ $labels.code }} from its store."
          description: "It answers from memory until the CRLs expire, and may miss new revocations."

      - alert: CrlArchiveBacklog
        expr: max by (job, ca) (crld_archive_unstamped_crls) > 0
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: "Archived CRLs of {{ $labels.ca }} are waiting for a time stamp."
          description: "Check that the time-stamping authority answers."
