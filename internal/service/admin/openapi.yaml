openapi: 3.0.3
info:
  title: Secant admin API
  version: "1"
  description: >
    Shows and operates one running agent. Fields may be added within a version, so pass over those
    that you do not know. The token is needed only where the configuration names one.
security: [{}, {token: []}]

paths:
  /healthz:
    get:
      operationId: health
      summary: Tell that the process answers, also while it starts and drains
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    get:
      operationId: readiness
      summary: Tell whether the agent takes requests
      description: The body is `ready`, or with 503 `starting`, `waiting for etcd` or `draining`. Peers, sources and stores that have opened do not count.
      security: []
      responses:
        "200": {$ref: "#/components/responses/Text"}
        "503": {$ref: "#/components/responses/Text"}
        default: {$ref: "#/components/responses/Error"}
  /metrics:
    get:
      operationId: metrics
      summary: Read the metrics in the format of Prometheus
      responses:
        "200": {$ref: "#/components/responses/Text"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/openapi.yaml:
    get:
      operationId: describe
      summary: Read this description
      responses:
        "200":
          description: The OpenAPI file.
          content: {application/yaml: {}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/status:
    get:
      operationId: status
      summary: Read the state and the counts since the start
      responses:
        "200":
          description: While the agent starts, it lists no peers, tables or backends.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/reload:
    post:
      operationId: reload
      summary: Read the configuration again, as on SIGHUP
      parameters:
        - {name: force, in: query, description: Accept a file that has lost more rows than its max_shrink allows., schema: {type: boolean}}
      responses:
        "200":
          description: The new configuration is in effect.
          content: {application/json: {schema: {$ref: "#/components/schemas/Reloaded"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/peers/{identity}/{action}:
    post:
      operationId: actOnPeer
      summary: Disable, drain or enable a peer
      parameters:
        - {$ref: "#/components/parameters/identity"}
        - {name: action, in: path, required: true, schema: {type: string, enum: [disable, drain, enable]}}
      responses:
        "200":
          description: The peer in its new mode. Its requests may still be in flight.
          content: {application/json: {schema: {$ref: "#/components/schemas/Peer"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/explain:
    post:
      operationId: explain
      summary: Say what the agent would do with a request now
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/ExplainRequest"}}}
      responses:
        "200":
          description: Nothing was sent or counted.
          content: {application/json: {schema: {$ref: "#/components/schemas/Explanation"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/trace:
    get:
      operationId: trace
      summary: Stream the transactions that meet all of the conditions
      parameters:
        - {name: peer, in: query, schema: {type: string}}
        - {name: user, in: query, schema: {type: string}}
        - {name: address, in: query, schema: {type: string}}
        - {name: result, in: query, schema: {type: string}}
      responses:
        "200":
          description: One event to a line. The agent is watching once the header has arrived.
          content: {application/x-ndjson: {schema: {$ref: "#/components/schemas/Event"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/tables/{name}/rows:
    parameters: [{$ref: "#/components/parameters/name"}]
    get:
      operationId: listRows
      summary: List or look up a table's rows
      parameters:
        - {$ref: "#/components/parameters/filters"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/secrets"}
      responses:
        "200": {$ref: "#/components/responses/Page"}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: changeRows
      summary: Remove and put rows, all or none
      parameters: [{$ref: "#/components/parameters/volatile"}]
      requestBody: {$ref: "#/components/requestBodies/Change"}
      responses:
        "200": {$ref: "#/components/responses/Changed"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/tables/{name}/coverage:
    get:
      operationId: coverage
      summary: List the ranges that hold an address or overlap a prefix, and their overlaps
      parameters:
        - {$ref: "#/components/parameters/name"}
        - {name: address, in: query, required: true, schema: {type: string}}
        - {name: address_realm, in: query, schema: {type: string}}
      responses:
        "200":
          description: The ranges; narrowest first for an address, and lowest first for a prefix.
          content: {application/json: {schema: {$ref: "#/components/schemas/Coverage"}}}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/backends/{identity}/{dataset}:
    parameters:
      - {$ref: "#/components/parameters/identity"}
      - {name: dataset, in: path, required: true, schema: {type: string}, description: One of the backend's `datasets` in the status.}
    get:
      operationId: listRecords
      summary: List or look up a backend's records
      parameters:
        - {$ref: "#/components/parameters/filters"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/limit"}
        - {$ref: "#/components/parameters/secrets"}
      responses:
        "200": {$ref: "#/components/responses/Page"}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: changeRecords
      summary: Remove and put records, all or none
      parameters: [{$ref: "#/components/parameters/volatile"}]
      requestBody: {$ref: "#/components/requestBodies/Change"}
      responses:
        "200": {$ref: "#/components/responses/Changed"}
        default: {$ref: "#/components/responses/Error"}
  /api/v1/backends/{identity}/backup:
    parameters: [{$ref: "#/components/parameters/identity"}]
    get:
      operationId: backup
      summary: Copy a backend's whole store while it runs
      responses:
        "200":
          description: If the copy fails midway, the connection breaks.
          content: {application/octet-stream: {schema: {type: string, format: binary}}}
        default: {$ref: "#/components/responses/Error"}
    put:
      operationId: restore
      summary: Replace a backend's whole store with a backup
      parameters: [{$ref: "#/components/parameters/volatile"}]
      requestBody:
        required: true
        content: {application/octet-stream: {schema: {type: string, format: binary}}}
      responses:
        "204": {description: The backup is in effect.}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    token: {type: http, scheme: bearer}

  parameters:
    identity: {name: identity, in: path, required: true, schema: {type: string}}
    name: {name: name, in: path, required: true, schema: {type: string}}
    filters:
      name: filters
      in: query
      description: One parameter for each column to match, out of the set's `filters` in the status.
      style: form
      explode: true
      schema: {$ref: "#/components/schemas/Record"}
    after: {name: after, in: query, schema: {type: string}, description: The `next` of the page before.}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 100}}
    secrets: {name: secrets, in: query, schema: {type: boolean, default: false}, description: Give the cells that hold keys in place of `withheld`.}
    volatile: {name: volatile, in: query, schema: {type: boolean, default: false}, description: Accept a change that a restart will lose.}

  requestBodies:
    Change:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/Change"}}}

  responses:
    Text:
      description: Plain text.
      content: {text/plain: {schema: {type: string}}}
    Page:
      description: A page of records.
      content: {application/json: {schema: {$ref: "#/components/schemas/Page"}}}
    Changed:
      description: The change is stored and in effect, unless it was a dry run.
      content: {application/json: {schema: {$ref: "#/components/schemas/Changed"}}}
    Error:
      description: A refusal, with its cause.
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  schemas:
    Record:
      description: Text by name. A record has the columns and spellings of its CSV file.
      type: object
      additionalProperties: {type: string}
    Error:
      type: object
      required: [code, message]
      properties:
        code: {type: string, enum: [bad_request, unauthorized, forbidden, not_found, method_not_allowed, not_durable, too_large, invalid, reload_failed, internal, unavailable]}
        message: {type: string}
        problems: {type: array, items: {$ref: "#/components/schemas/Problem"}}
    Problem:
      type: object
      required: [message]
      properties:
        file: {type: string, description: "A file, or `put` or `remove`."}
        line: {type: integer, format: int64, description: "Counts from 1."}
        key: {type: string}
        message: {type: string}
        warning: {type: boolean}
    Status:
      type: object
      required: [identity, realm, version, started, now, ready, draining, reload, totals, peers, routes, policies, tables, backends, stores, sources]
      properties:
        identity: {type: string}
        realm: {type: string}
        version: {type: string}
        started: {type: string, format: date-time}
        now: {type: string, format: date-time}
        ready: {type: boolean}
        draining: {type: boolean}
        reload: {$ref: "#/components/schemas/LastReload"}
        totals: {$ref: "#/components/schemas/Totals"}
        peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
        routes: {type: array, items: {$ref: "#/components/schemas/Route"}}
        policies: {type: array, items: {$ref: "#/components/schemas/Policy"}}
        tables: {type: array, items: {$ref: "#/components/schemas/Table"}}
        backends: {type: array, items: {$ref: "#/components/schemas/Backend"}}
        stores: {type: array, items: {$ref: "#/components/schemas/Store"}}
        sources: {type: array, items: {$ref: "#/components/schemas/Source"}}
    LastReload:
      type: object
      required: [at, ok, count, failures]
      properties:
        at: {type: string, format: date-time, description: "Before the first reload, the start."}
        ok: {type: boolean}
        error: {type: string, description: "It has a line for each problem."}
        count: {type: integer, format: int64}
        failures: {type: integer, format: int64}
    Counts:
      type: object
      required: [requests, answers, errors]
      properties:
        requests: {type: integer, format: int64}
        answers: {type: integer, format: int64}
        errors: {type: integer, format: int64, description: "Answers other than a success, a redirect, user unknown or absent, and data not available."}
    Totals:
      type: object
      required: [requests, answers, errors, latency]
      properties:
        requests: {type: integer, format: int64}
        answers: {type: integer, format: int64}
        errors: {type: integer, format: int64}
        latency: {$ref: "#/components/schemas/Histogram"}
    Histogram:
      type: object
      required: [bounds_seconds, counts, sum_seconds]
      properties:
        bounds_seconds: {type: array, items: {type: number}}
        counts: {type: array, items: {type: integer, format: int64}, description: "Not cumulative. The last has no upper bound."}
        sum_seconds: {type: number}
    Peer:
      type: object
      required: [identity, role, state, mode, applications, links_opened, queued_bytes, pending, in_flight, as_client, as_server]
      properties:
        identity: {type: string}
        realm: {type: string}
        entry: {type: string, description: "The identity or pattern that admits it."}
        via: {type: string}
        mate: {type: boolean, description: "It takes the requests whose server this agent cannot reach."}
        role: {type: string, enum: [client, server]}
        state: {type: string, enum: [closed, connecting, open, suspect, closing, indirect]}
        mode: {type: string, enum: [enabled, draining, disabled]}
        since: {type: string, format: date-time, description: "When its state or mode last changed. Attempts to dial do not count."}
        address: {type: string}
        transport: {type: string}
        applications: {type: array, items: {type: string}}
        last_close: {$ref: "#/components/schemas/Closing"}
        first_close: {$ref: "#/components/schemas/Closing"}
        links_opened: {type: integer, format: int64}
        queued_bytes: {type: integer, format: int64}
        pending: {type: integer, format: int64, description: "Requests that await its answers."}
        in_flight: {type: integer, format: int64, description: "Its own requests that await ours."}
        as_client: {$ref: "#/components/schemas/Counts"}
        as_server: {$ref: "#/components/schemas/Counts"}
        timeouts: {type: integer, format: int64, description: "Requests that it did not answer in time."}
        timing_out: {type: boolean, description: "Set for 30 seconds after a timeout."}
    Closing:
      type: object
      required: [cause]
      properties:
        at: {type: string, format: date-time}
        cause: {type: string}
        detail: {type: string}
    Route:
      type: object
      required: [name, action, hits]
      properties:
        name: {type: string}
        action: {type: string}
        hits: {type: integer, format: int64}
    Policy:
      type: object
      required: [policy, hits, refusals]
      properties:
        policy: {type: string}
        hits: {type: integer, format: int64}
        refusals: {type: integer, format: int64}
    Table:
      type: object
      required: [name, kind, rows, dataset]
      properties:
        name: {type: string}
        kind: {type: string, enum: [address, identity]}
        rows: {type: integer, format: int64}
        dataset: {$ref: "#/components/schemas/Dataset"}
    Backend:
      type: object
      required: [identity, realm, kind, store, datasets, pending, in_flight, as_client, as_server]
      properties:
        identity: {type: string}
        realm: {type: string}
        kind: {type: string}
        store: {type: string, enum: [memory, durable]}
        datasets: {type: array, items: {$ref: "#/components/schemas/Dataset"}}
        sessions: {$ref: "#/components/schemas/SessionHealth"}
        pending: {type: integer, format: int64, description: "Requests that await its answers."}
        in_flight: {type: integer, format: int64, description: "Its own requests that await ours."}
        as_client: {$ref: "#/components/schemas/Counts"}
        as_server: {$ref: "#/components/schemas/Counts"}
        timeouts: {type: integer, format: int64, description: "Requests that it did not answer in time."}
        timing_out: {type: boolean, description: "Set for 30 seconds after a timeout."}
    SessionHealth:
      description: How far a CLF's sessions can be believed. The first three count sessions now, and the rest what this node has seen since it started.
      type: object
      required: [unconfirmed, expired, no_line, late_binds, late_unbinds, checks_confirmed, checks_ended, checks_unconfirmed]
      properties:
        unconfirmed: {type: integer, format: int64, description: "Due for a check that has not confirmed them."}
        expired: {type: integer, format: int64, description: "No longer given out, and waiting for their NACF's word."}
        no_line: {type: integer, format: int64, description: "On no known line, so with no location."}
        late_binds: {type: integer, format: int64, description: "Refused as being about an earlier session."}
        late_unbinds: {type: integer, format: int64}
        checks_confirmed: {type: integer, format: int64}
        checks_ended: {type: integer, format: int64}
        checks_unconfirmed: {type: integer, format: int64, description: "Checks with no answer, or one that was not sure."}
    Source:
      description: A file or feed from which a backend or table takes records.
      type: object
      required: [owner, name, state, records, skipped]
      properties:
        owner: {type: string, description: "A backend's identity, or a table's name."}
        name: {type: string, description: "The key that configures it, such as `kea` or `lines`."}
        file: {type: string}
        state: {type: string, enum: [ok, unread, faulty]}
        cause: {type: string, description: "Why the state is not ok."}
        last_news: {type: string, format: date-time, description: "Absent if it has had none."}
        records: {type: integer, format: int64}
        skipped: {type: integer, format: int64, description: "Rows that gave no record."}
    Store:
      type: object
      required: [name, medium, state, since]
      properties:
        name: {type: string, description: "A backend's identity, or `tables` for the rows changed through the API."}
        medium: {type: string, enum: [memory, file, etcd]}
        state: {type: string, enum: [ok, read_only, stale, unavailable], description: "While read_only, the last write has failed. While stale, writes fail and reads come from the last copy. While unavailable, both fail."}
        since: {type: string, format: date-time, description: "When the state began."}
        cause: {type: string, description: "Why the state is not ok."}
        etcd: {$ref: "#/components/schemas/Etcd"}
    Etcd:
      type: object
      required: [revision, bytes, stale_reads, refused_reads, refused_writes, commits, conflicts, resyncs]
      properties:
        revision: {type: integer, format: int64, description: "Of the last commit in this node's copy."}
        bytes: {type: integer, format: int64, description: "The size of etcd's whole database, or 0 if it is unknown."}
        quota_bytes: {type: integer, format: int64, description: "Absent if etcd does not tell."}
        stale_reads: {type: integer, format: int64}
        refused_reads: {type: integer, format: int64}
        refused_writes: {type: integer, format: int64}
        commits: {type: integer, format: int64, description: "Groups of writes that this node committed."}
        conflicts: {type: integer, format: int64, description: "Groups that were run again after another node's commit."}
        resyncs: {type: integer, format: int64, description: "Times that all records were read again."}
    Dataset:
      type: object
      required: [name, columns, key, filters, count, durable]
      properties:
        name: {type: string}
        columns: {type: array, items: {type: string}}
        key: {type: array, items: {type: string}}
        filters: {type: array, items: {type: string}}
        count: {type: integer, format: int64}
        durable: {type: boolean, description: "Whether a change outlasts the process."}
    Reloaded:
      type: object
      required: [file, warnings]
      properties:
        file: {type: string}
        warnings: {type: array, items: {$ref: "#/components/schemas/Problem"}}
    Page:
      type: object
      required: [records]
      properties:
        records: {type: array, items: {$ref: "#/components/schemas/Record"}}
        next: {type: string, description: "Absent on the last page."}
    Change:
      type: object
      properties:
        remove: {type: array, items: {$ref: "#/components/schemas/Record"}, description: "Their key columns. In a CLF's sessions, records that have only `nacf` end all of those NACFs' sessions, a few at a time."}
        put: {type: array, items: {$ref: "#/components/schemas/Record"}}
        dry_run: {type: boolean, description: "Check the records, and change nothing."}
        more: {type: boolean, description: "Another change follows at once. A table stores this one, and uses it with the first that lacks `more`, or after two seconds with none."}
        skip_expired: {type: boolean, description: "Leave out a record to put that has expired. Such a binding is otherwise refused."}
    Changed:
      type: object
      required: [removed, put, durable]
      properties:
        removed: {type: integer, format: int64, description: "The number of records named, whether or not they existed. For NACFs, the number of their sessions that ended, or in a dry run would end."}
        put: {type: integer, format: int64}
        expired: {type: array, items: {type: integer, format: int64}, description: "The places in `put`, from 1, of the records that were left out."}
        warnings: {type: array, items: {$ref: "#/components/schemas/Problem"}, description: Cells that were taken but may be wrong.}
        durable: {type: boolean}
    ExplainRequest:
      type: object
      properties:
        peer: {type: string, description: "The link that it comes on. By default, its Origin-Host. It is the default Origin-Host of a `request`."}
        message: {type: string, format: byte, description: "A whole request. Give this, `text` or `request`."}
        text: {type: string, description: "A request or its packet, in hex, as a hex dump or in base64."}
        request: {type: string, description: "A name such as udr."}
        flags: {$ref: "#/components/schemas/Record"}
    Explanation:
      type: object
      required: [priority, reasons]
      properties:
        peer: {type: string}
        policies: {type: array, items: {$ref: "#/components/schemas/PolicyStep"}}
        priority: {type: integer, format: int64}
        route: {type: string}
        action: {type: string}
        mode: {type: string}
        key: {type: string}
        rows: {type: array, items: {$ref: "#/components/schemas/Row"}}
        candidates: {type: array, items: {type: string}}
        down: {type: array, items: {type: string}, description: "The candidates that cannot be asked now."}
        result: {$ref: "#/components/schemas/Result"}
        message: {type: string}
        reasons: {type: array, items: {type: string}, nullable: true}
        notes: {type: array, items: {type: string}}
    PolicyStep:
      type: object
      required: [policy]
      properties:
        policy: {type: string}
        why_not: {type: string}
        effects: {type: array, items: {type: string}}
    Row:
      type: object
      required: [table, file, line, target, source]
      properties:
        table: {type: string}
        file: {type: string}
        line: {type: integer, format: int64}
        target: {type: string}
        source: {type: string}
    Result:
      type: object
      required: [code]
      properties:
        code: {type: integer, format: int64}
        vendor: {type: integer, format: int64}
        name: {type: string}
    Coverage:
      type: object
      required: [table, address, ranges, overlaps]
      properties:
        table: {type: string}
        address: {type: string}
        last: {type: string, description: "The end of a prefix, which begins at `address`."}
        address_realm: {type: string}
        other_realms: {type: array, items: {type: string}, description: "The other address realms with such ranges, if no realm was given or nothing was found."}
        ranges: {type: array, items: {$ref: "#/components/schemas/CoveringRange"}}
        omitted: {type: integer, format: int64}
        overlaps: {type: array, items: {$ref: "#/components/schemas/Overlap"}}
    CoveringRange:
      type: object
      required: [address_realm, range, first, last, target, source, chosen]
      properties:
        address_realm: {type: string}
        range: {type: string}
        first: {type: string}
        last: {type: string}
        target: {type: string}
        source: {type: string}
        file: {type: string}
        line: {type: integer, format: int64}
        chosen: {type: boolean, description: "Set for the rows that every action but fanout takes, for some of the addresses asked about."}
    Overlap:
      type: object
      required: [first, last, ranges]
      properties:
        first: {type: string}
        last: {type: string}
        ranges: {type: array, items: {type: integer, format: int64}, description: "Indexes into the coverage's ranges."}
    Event:
      type: object
      required: [agent, client, request, answer]
      properties:
        dropped: {type: integer, format: int64, description: "Events lost since the one before, because the reader was slow."}
        agent: {type: string}
        client: {type: string}
        key: {type: string, description: "The address, user or line that the request is about."}
        request: {$ref: "#/components/schemas/Message"}
        answer: {$ref: "#/components/schemas/Message"}
        own: {type: boolean}
        route: {type: string}
        action: {type: string}
        candidates: {type: array, items: {type: string}}
        attempts: {type: array, items: {$ref: "#/components/schemas/Attempt"}}
    Attempt:
      type: object
      required: [server]
      properties:
        server: {type: string}
        link: {type: string}
        request: {$ref: "#/components/schemas/Message"}
        answer: {$ref: "#/components/schemas/Message"}
        setback: {type: string}
    Message:
      type: object
      required: [time, command, command_code, application, application_id, flags, hop_by_hop, end_to_end, avps, raw]
      properties:
        time: {type: string, format: date-time}
        command: {type: string}
        name: {type: string}
        command_code: {type: integer, format: int64}
        application: {type: string}
        application_id: {type: integer, format: int64}
        flags: {type: string}
        hop_by_hop: {type: integer, format: int64}
        end_to_end: {type: integer, format: int64}
        result: {$ref: "#/components/schemas/Result"}
        avps: {type: array, items: {$ref: "#/components/schemas/AVP"}}
        fault: {type: string}
        raw: {type: string, format: byte, nullable: true}
    AVP:
      type: object
      required: [name, code, flags]
      properties:
        name: {type: string}
        code: {type: integer, format: int64}
        vendor: {type: integer, format: int64}
        flags: {type: string}
        value: {type: string}
        number: {type: integer, format: int64}
        avps: {type: array, items: {$ref: "#/components/schemas/AVP"}}
        fault: {type: string}
