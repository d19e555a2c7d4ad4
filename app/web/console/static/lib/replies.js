// The types of the admin routes' replies, for the type checker. No page loads this file. Times are ISO 8601 text.

/**
 * How the gateway is set up.
 * @typedef {object} Status
 * @property {string} version
 * @property {"key" | "local" | "off"} mode
 * @property {boolean} demo
 * @property {boolean} capture_bodies
 * @property {string} store
 * @property {boolean} forgets_at_restart
 * @property {string} prices_date
 * @property {string | null} default_model
 * @property {boolean} needs_key
 * @property {boolean} needs_callers_key
 */

/**
 * Where a model name or pattern goes.
 * @typedef {object} ModelRoute
 * @property {string} name
 * @property {string} read_as
 * @property {string | null} entry
 * @property {string | null} fallbacks_from
 * @property {ModelTarget[]} targets
 * @property {string | null} problem
 */

/**
 * An upstream model that may answer.
 * @typedef {object} ModelTarget
 * @property {string} provider
 * @property {string} model
 * @property {string | null} kind
 * @property {ModelPrice | null} price
 * @property {number | null} context_window
 * @property {number | null} max_output_tokens
 * @property {Record<string, any>} defaults
 * @property {string | null} warning
 */

/**
 * Dollars per million tokens.
 * @typedef {object} ModelPrice
 * @property {"list" | "config"} source
 * @property {number} input
 * @property {number | null} cached
 * @property {number | null} output
 * @property {number | null} image_output
 * @property {number | null} audio_output
 * @property {boolean} rises_for_long_prompts
 */

/**
 * A provider and its keys.
 * @typedef {object} ProviderState
 * @property {string} name
 * @property {string} type
 * @property {boolean} uses_credentials
 * @property {boolean} needs_callers_key
 * @property {KeyState[]} keys
 * @property {RecentCalls | null} calls
 */

/**
 * One of a provider's keys.
 * @typedef {object} KeyState
 * @property {string} label
 * @property {"ready" | "resting"} state
 * @property {KeyRest[]} rests
 * @property {RecentCalls} calls
 */

/**
 * How a key's or a provider's calls went.
 * @typedef {object} RecentCalls
 * @property {"untried" | "working" | "unsteady" | "failing"} health
 * @property {string | null} last_success
 * @property {StandingFailure[]} failures
 * @property {{ start: string, answered: number, failed: number }[]} last_hour
 */

/**
 * A failed call that no later success has disproved.
 * @typedef {object} StandingFailure
 * @property {string} time
 * @property {string} model
 * @property {string} cause
 * @property {string} title
 * @property {string} advice
 * @property {number | null} upstream_status
 */

/**
 * Why a key is not being used, for one model or for all.
 * @typedef {object} KeyRest
 * @property {string | null} model
 * @property {"limit" | "daily" | "busy" | "rejected"} cause
 * @property {string} reason
 * @property {string} until
 */

/**
 * A client, with its limits and what it has spent.
 * @typedef {object} ClientView
 * @property {string} name
 * @property {"config" | "managed" | "admin"} source
 * @property {string | null} key_hint
 * @property {string | null} created
 * @property {string[]} models
 * @property {number | null} requests_per_minute
 * @property {number | null} tokens_per_minute
 * @property {{ usd: number, per: "day" | "month" } | null} budget
 * @property {string | null} team
 * @property {string | null} expires
 * @property {boolean} suspended
 * @property {"active" | "expired" | "suspended"} status
 * @property {{ day: number, month: number }} spent
 */

/**
 * A team, with the names of its clients and what it has spent.
 * @typedef {object} TeamView
 * @property {string} name
 * @property {"config" | "managed" | "missing"} source
 * @property {{ usd: number, per: "day" | "month" } | null} budget
 * @property {string[]} clients
 * @property {{ day: number, month: number }} spent
 */

/**
 * Where one budget stands in its current period.
 * @typedef {object} BudgetView
 * @property {"client" | "team" | "gateway"} kind
 * @property {string} name
 * @property {number} usd
 * @property {"day" | "month"} per
 * @property {number} spent
 * @property {number} reserved
 * @property {number} remaining
 * @property {string} renews
 */

/**
 * What a client with a list of models could use.
 * @typedef {object} ModelListCheck
 * @property {string | null} chat_model
 * @property {string[]} warnings
 */

/** @typedef {ClientView & { key: string }} ClientWithKey */

/**
 * A request, as the list and the live feed give it.
 * @typedef {object} Entry
 * @property {string} time
 * @property {string} id
 * @property {string} [trace_id]
 * @property {string} route
 * @property {string} client
 * @property {string} [team]
 * @property {string | null} requested_model
 * @property {string | null} served_model
 * @property {string | null} provider
 * @property {string | null} key
 * @property {number} attempts
 * @property {number} status
 * @property {string | null} error
 * @property {string} [cause]
 * @property {string} [reason]
 * @property {string} [finish_reason]
 * @property {number} [retries]
 * @property {number | null} first_token_ms
 * @property {number} duration_ms
 * @property {number} prompt_tokens
 * @property {number} completion_tokens
 * @property {number} cached_tokens
 * @property {number} [cost]
 * @property {string | null} adjustments
 */

/**
 * What a request has besides its entry, when it is read by its id.
 * @typedef {object} Detail
 * @property {string | null} cause_title
 * @property {string | null} advice
 * @property {string | null} error_message
 * @property {string | null} error_param
 * @property {Explanation[]} explanations
 * @property {UpstreamCall[]} upstream_calls
 * @property {Bodies} [bodies]
 * @property {"capture_off" | "not_captured" | "too_many" | "expired" | "pushed_out"} [why_no_bodies]
 *   Capture is off now; it was off at the time; too many requests ran at once; an hour has passed; room ran short.
 */

/**
 * The reply of `requests`. It takes `limit`, `after`, and the exact filters `client`, `team`, `model`, `provider`,
 * `key`, `route`, `status`, `failed`, `cause`, `from` and `to`. `requests/live` and `requests/causes` take the filters.
 * @typedef {object} RequestPage
 * @property {Entry[]} data Newest first.
 * @property {string | null} next The `after` for the next page, or null on the last.
 * @property {Coverage} coverage
 */

/**
 * The reply of `requests/causes`: failures, commonest cause first.
 * @typedef {object} CauseCounts
 * @property {{ cause: string, requests: number, cause_title: string | null, advice: string | null }[]} data
 * @property {Coverage} coverage
 */

/**
 * What the history holds, whatever the filters.
 * @typedef {object} Coverage
 * @property {number} retention_seconds 0 if the history is switched off.
 * @property {boolean} store_failed The store could not be read, so the reply has only this worker's latest requests.
 * @property {Reach} successes
 * @property {Reach} failures
 * @property {Reach} strangers Failures of callers who showed no valid key and named no model.
 */

/**
 * How far back one kind of request is kept.
 * @typedef {object} Reach
 * @property {string | null} oldest The time of the oldest that is kept.
 * @property {string | null} dropped_until The time of the newest that was dropped early, or null if none was.
 */

/** @typedef {Entry & Detail} FullRequest */

/**
 * An adjustment in plain words.
 * @typedef {object} Explanation
 * @property {string} param
 * @property {string} action
 * @property {string} text
 */

/**
 * One attempt at an upstream.
 * @typedef {object} UpstreamCall
 * @property {string} provider
 * @property {string} model
 * @property {string} key
 * @property {number} started_ms
 * @property {number} duration_ms
 * @property {number} status
 * @property {number | null} upstream_status
 * @property {string | null} cause
 * @property {string | null} reason
 * @property {string | null} error
 * @property {string | null} error_message
 */

/**
 * A request's captured bodies.
 * @typedef {object} Bodies
 * @property {any} request
 * @property {{ call: number, request: any, reply: any }[]} upstream
 * @property {any} reply
 */

/**
 * The totals of one client, model or period, which a further field names.
 * @typedef {object} UsageRow
 * @property {number} requests
 * @property {number} errors
 * @property {number} prompt_tokens
 * @property {number} completion_tokens
 * @property {number} cached_tokens
 * @property {number | null} cost
 * @property {number} unpriced_requests
 * @property {number | null} mean_duration_ms
 * @property {number | null} mean_first_token_ms
 */

/**
 * The whole gateway's figures for a range.
 * @typedef {object} Overview
 * @property {Figures} total
 * @property {Figures[]} periods
 * @property {CauseTotal[]} causes
 */

/**
 * What happened in a range, or in one of its periods.
 * @typedef {object} Figures
 * @property {string} start
 * @property {number} requests
 * @property {number} errors
 * @property {number} prompt_tokens
 * @property {number} completion_tokens
 * @property {number} cached_tokens
 * @property {number | null} cost
 * @property {number} unpriced_requests
 * @property {number | null} cache_saving
 * @property {boolean} is_saving_partial
 * @property {number | null} median_ms
 * @property {number | null} p95_ms
 * @property {number | null} median_first_token_ms
 * @property {number | null} p95_first_token_ms
 */

/**
 * How many requests ended for one cause.
 * @typedef {object} CauseTotal
 * @property {string} cause
 * @property {string} title
 * @property {string} advice
 * @property {number} requests
 * @property {boolean} is_error
 */

export {};
