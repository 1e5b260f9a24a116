# Records the value of each expression in columns.txt, in mutate() without and with groups.
# Where R stops, nothing is recorded. Run it from this folder.
invisible(Sys.setlocale("LC_COLLATE", "C.utf8"))
icuSetCollate(locale = "en_US")
for (package in c("data.table", "zoo", "lubridate", "purrr", "stringr", "forcats", "tidyr", "dplyr")) {
  suppressMessages(library(package, character.only = TRUE))
}
d <- read.csv("columns.csv", encoding = "UTF-8")
d$f <- factor(d$f, c("low", "mid", "high", "unused"))
d$day <- as.Date(d$day)

recorded <- function(frame, text) {
  z <- tryCatch(suppressWarnings(eval(bquote(frame %>% mutate(z = .(str2lang(text)))))$z), error = function(e) NULL)
  if (is.null(z)) return(NULL)
  values <- if (is.numeric(z) || is.logical(z)) as.numeric(z) else as.character(z)
  if (is.numeric(values)) values <- pmin(pmax(values, -1e300), 1e300)
  c(list(values = values), if (is.factor(z)) list(levels = I(levels(z))))
}
texts <- grep("^#", readLines("columns.txt", encoding = "UTF-8"), invert = TRUE, value = TRUE)
lines <- vapply(texts, function(text) {
  found <- Filter(length, list(whole = recorded(d, text), grouped = recorded(group_by(d, id), text)))
  if (!length(found)) stop("R refuses ", text)
  jsonlite::toJSON(c(text = text, found), digits = I(12), auto_unbox = TRUE, na = "null")
}, "")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "columns.json", useBytes = TRUE)
