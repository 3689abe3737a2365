# A worker in R, with the packages curl and jsonlite.
# Usage: Rscript worker.R [URL] [SESSION]. If the server needs a token, set OEMDE_TOKEN.
given <- commandArgs(trailingOnly = TRUE)
sessions <- paste0(if (length(given) > 0) given[1] else "http://localhost:8000", "/v1/sessions")
name <- if (length(given) > 1) given[2] else "rosenbrock"
session <- paste0(sessions, "/", curl::curl_escape(name))

# Put your simulation here. An error makes a failed evaluation.
simulate <- function(x, y) (1 - x)^2 + 100 * (y - x^2)^2

# Every call is safe to send again unchanged, which rides out a restart of the server.
post <- function(url, body) {
  json <- jsonlite::toJSON(body, digits = I(17)) # by default, it rounds to four decimals
  for (attempt in 1:60) {
    handle <- curl::new_handle(copypostfields = json, timeout = 90)
    curl::handle_setheaders(handle,
      "Content-Type" = "application/json", Authorization = paste("Bearer", Sys.getenv("OEMDE_TOKEN"))
    )
    reply <- tryCatch(curl::curl_fetch_memory(url, handle), error = function(e) list(status_code = 503))
    if (reply$status_code == 200) return(jsonlite::parse_json(rawToChar(reply$content)))
    if (!reply$status_code %in% c(408, 429, 503)) stop(rawToChar(reply$content))
    Sys.sleep(1)
  }
  stop("no answer from ", url)
}

range <- list(min = -2, max = 2)
invisible(post(sessions, list(name = name, max_evaluations = 100, parameters = list(x = range, y = range))))
repeat {
  # Not from sample(), which a simulation's set.seed() would make repeat.
  request_id <- paste(Sys.info()[["nodename"]], Sys.getpid(), format(Sys.time(), "%F %H:%M:%OS6"))
  answer <- post(paste0(session, "/ask"), list(wait_seconds = 30, request_id = request_id))
  for (candidate in answer$candidates) {
    result <- tryCatch(list(value = do.call(simulate, candidate$params)),
      error = function(e) list(failure = conditionMessage(e))
    )
    post(paste0(session, "/tell"), c(list(id = candidate$id), result))
  }
  if (length(answer$candidates) == 0 && answer$state == "finished") break
}
best <- post(session, list())$best
cat("best", best$value, "at", unlist(best$x), "\n")
