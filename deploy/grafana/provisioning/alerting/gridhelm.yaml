# Each rule covers every site in the database. Only the first fires when there is no data at all, or no database.
# The others then keep their state, or a daemon's death would be announced as a recovery.
apiVersion: 1
groups:
  - name: gridhelm
    folder: gridhelm
    interval: 1m
    rules:
      # It looks back a day, so that a silent site stays in the answer while others report.
      - uid: gridhelm-no-heartbeat
        title: No heartbeat
        annotations:
          summary: "{{ .Labels.site }}: the daemon has written nothing for five minutes."
        labels: {severity: critical}
        for: 1m
        noDataState: Alerting
        execErrState: Alerting
        condition: C
        data:
          - refId: A
            datasourceUid: gridhelm
            relativeTimeRange: {from: 86400, to: 0}
            model:
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT moving_average(count("degraded"), 6) FROM "gridhelm_cycle"
                WHERE $timeFilter GROUP BY time(1m), "site" fill(0)
          - refId: B
            datasourceUid: __expr__
            model: {type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model: {type: threshold, expression: B, conditions: [{evaluator: {type: lt, params: [0.01]}}]}

      # It takes over before a site drops out of the rule above. That one stays short, for InfluxDB 3 Core's file limit.
      - uid: gridhelm-long-silence
        title: Long silence
        annotations:
          summary: "{{ .Labels.site }}: the daemon has written nothing for over six hours."
        labels: {severity: critical}
        for: 1m
        noDataState: KeepLast
        execErrState: KeepLast
        condition: C
        data:
          - refId: A
            datasourceUid: gridhelm
            relativeTimeRange: {from: 2592000, to: 0}
            model:
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT moving_average(count("degraded"), 2) FROM "gridhelm_cycle"
                WHERE $timeFilter GROUP BY time(6h), "site" fill(0)
          - refId: B
            datasourceUid: __expr__
            model: {type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model: {type: threshold, expression: B, conditions: [{evaluator: {type: lt, params: [0.01]}}]}

      - uid: gridhelm-degraded
        title: Degraded
        annotations:
          summary: "{{ .Labels.site }}: the daemon is degraded. The health dashboard says why."
        labels: {severity: warning}
        for: 10m
        noDataState: KeepLast
        execErrState: KeepLast
        condition: C
        data:
          - refId: A
            datasourceUid: gridhelm
            relativeTimeRange: {from: 86400, to: 0}
            model:
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("degraded") FROM "gridhelm_cycle" WHERE $timeFilter GROUP BY "site"
          - refId: B
            datasourceUid: __expr__
            model: {type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model: {type: threshold, expression: B, conditions: [{evaluator: {type: gt, params: [0]}}]}

      - uid: gridhelm-load-shed
        title: Load shed
        annotations:
          summary: "{{ .Labels.site }}: load is being shed."
        labels: {severity: critical}
        for: 0s
        noDataState: KeepLast
        execErrState: KeepLast
        condition: C
        data:
          - refId: A
            datasourceUid: gridhelm
            relativeTimeRange: {from: 300, to: 0}
            model:
              rawQuery: true
              resultFormat: time_series
              query: SELECT max("shed_kw") FROM "gridhelm_cycle" WHERE $timeFilter GROUP BY "site"
          - refId: B
            datasourceUid: __expr__
            model: {type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model: {type: threshold, expression: B, conditions: [{evaluator: {type: gt, params: [0.01]}}]}

      - uid: gridhelm-not-following
        title: Device not following
        annotations:
          summary: "{{ .Labels.site }}: a device is not following its setpoint."
        labels: {severity: warning}
        for: 2m
        noDataState: KeepLast
        execErrState: KeepLast
        condition: C
        data:
          - refId: A
            datasourceUid: gridhelm
            relativeTimeRange: {from: 86400, to: 0}
            model:
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("not_following") FROM "gridhelm_cycle" WHERE $timeFilter GROUP BY "site"
          - refId: B
            datasourceUid: __expr__
            model: {type: reduce, expression: A, reducer: last}
          - refId: C
            datasourceUid: __expr__
            model: {type: threshold, expression: B, conditions: [{evaluator: {type: gt, params: [0]}}]}
