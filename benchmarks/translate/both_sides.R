# R's half of both_sides.py: run each script's statements, and record the fits and frames made.
#   Rscript both_sides.R JOBS.json
# A job has the statements, the project's data files by name, and the file to write.
PACKAGES <- c("MASS", "car", "lmtest", "sandwich", "plm", "lfe", "AER", "estimatr", "fixest", "zoo",
  "dplyr", "tidyr", "tibble", "purrr", "stringr", "forcats", "lubridate", "magrittr", "readr", "haven",
  "readxl", "foreign", "data.table", "broom", "reshape2", "plyr", "glue", "rlang", "clubSandwich",
  "rio", "openxlsx", "janitor", "fastDummies")
TIDYVERSE <- c("tibble", "tidyr", "readr", "purrr", "dplyr", "stringr", "forcats", "lubridate")
REFUSED <- paste0("^(system2?|shell|pipe|fifo|url|socket.*|make\\.socket|download.*|curl.*|install.*|",
  "(update|remove)\\.packages|unlink|file\\.(remove|rename|copy|create|append|link|symlink|edit)|",
  "dir\\.create|setwd|q|quit|sink|Sys\\.(sleep|setenv|chmod)|dyn\\.load|source|browser|readline|",
  "save.*|write.*|fwrite|export|dput|dump|cat|pdf|png|jpeg|tiff|svg|plot|hist|etable|esttable|esttex|View)$")
READERS <- "^(read[._].*|readRDS|fread|load|import)$"
FITS <- c("lm", "plm", "pgmm", "fixest", "felm", "lm_robust", "iv_robust", "ivreg", "coeftest")

invisible(Sys.setlocale("LC_ALL", "C.utf8"))
icuSetCollate(locale = "en_US")
invisible(compiler::enableJIT(0))
present <- Filter(function(x) suppressMessages(requireNamespace(x, quietly = TRUE)), PACKAGES)
exported <- c(present, "base", "utils", "stats", "graphics", "grDevices")
fixest::setFixest_nthreads(1)
data.table::setDTthreads(1)

# What the script sees in place of functions that reach outside R.
guards <- function(files, supplied) {
  guarded <- function(name, original) {
    if (grepl(REFUSED, name)) return(function(...) stop("refused"))
    if (!grepl(READERS, name)) return(original)
    function(...) {
      given <- list(...)
      place <- match(TRUE, names(given) %in% c("file", "path", "input", "xlsxFile"), 1)
      given[[place]] <- files[[tolower(basename(gsub("\\\\", "/", given[[place]])))]]
      stopifnot(is.character(given[[place]]))
      do.call(original, given, envir = parent.frame())
    }
  }
  found <- list2env(lapply(supplied, readRDS), parent = globalenv())
  for (package in exported) {
    for (name in grep(paste0(REFUSED, "|", READERS), getNamespaceExports(package), value = TRUE))
      found[[name]] <- local({ n <- name; f <- getExportedValue(package, name); guarded(n, f) })
  }
  found$`::` <- found$`:::` <- function(package, name) {
    package <- as.character(substitute(package))
    name <- as.character(substitute(name))
    if (name %in% c("here", "p_load", names(supplied))) return(found[[name]])
    stopifnot(package %in% exported)
    guarded(name, getExportedValue(package, name))
  }
  attach_all <- function(names) {
    for (name in unlist(lapply(names, function(x) if (x == "tidyverse") TIDYVERSE else x)))
      if (name %in% present) base::library(name, character.only = TRUE)
    TRUE
  }
  found$library <- found$require <- found$p_load <- function(..., character.only = FALSE) {
    attach_all(if (character.only) ..1 else as.character(substitute(list(...)))[-1])
  }
  found$here <- file.path
  found$cat <- found$print <- function(x, ...) invisible(if (!missing(x)) x)
  found
}

estimates <- function(x) {
  table <- if (inherits(x, "coeftest")) unclass(x)
    else if (inherits(x, "fixest")) as.matrix(fixest::coeftable(x))
    else if (inherits(x, c("summary.lm", "summary.glm", "summary.plm"))) x$coefficients
    else if (inherits(x, FITS)) coef(summary(x))
  if (!is.null(table)) unname(table[!is.na(table[, 1]) & rownames(table) != ".theta", 1:2, drop = FALSE])
}

# A statement that fails takes with it all that it might have set, so no fit has the wrong data.
assigned <- function(code) {
  if (!is.call(code) || identical(code[[1]], quote(`function`))) return(NULL)
  is_assignment <- is.name(code[[1]]) && as.character(code[[1]]) %in% c("<-", "=", "<<-", "%<>%")
  inner <- lapply(as.list(code), function(part) if (!missing(part)) assigned(part))
  c(if (is_assignment) all.vars(code[[2]])[1], unlist(inner))
}

# A frame as its number of rows, and each numeric column's missing values and sum.
digest <- function(x) {
  sums <- function(values) c(sum(!is.finite(values)), sum(as.numeric(values[is.finite(values)])))
  list(rows = nrow(x), columns = lapply(Filter(is.numeric, as.list(x)), sums))
}

run <- function(job) {
  names <- new.env(parent = guards(job$files, job$supplied))
  fits <- frames <- failed <- list()
  for (statement in job$statements) {
    code <- try(parse(text = statement$text)[[1]], silent = TRUE)
    value <- try(eval(code, names), silent = TRUE)
    if (inherits(value, "try-error")) {
      failed <- c(failed, na.omit(assigned(code)))
      for (name in na.omit(assigned(code))) names[[name]] <- quote(not_made)
      next
    }
    for (name in unique(na.omit(assigned(code)))) if (is.data.frame(names[[name]]))
      frames[[name]] <- c(frames[[name]], list(digest(names[[name]])))
    if (is.matrix(table <- try(estimates(value), silent = TRUE)) && nrow(table)) {
      fits[[length(fits) + 1]] <- list(line = statement$line, name = statement$name,
                                       kind = class(value)[1], table = table)
    }
  }
  found <- list(fits = fits, frames = frames, failed = failed)
  writeLines(jsonlite::toJSON(found, digits = I(11), na = "null", auto_unbox = TRUE), job$output)
}

for (job in jsonlite::read_json(commandArgs(trailingOnly = TRUE))) {
  writeLines("{}", job$output)
  child <- parallel::mcparallel(suppressWarnings(suppressMessages(run(job))), silent = TRUE)
  if (is.null(parallel::mccollect(child, wait = FALSE, timeout = 30))) {
    tools::pskill(child$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(child))
  }
}
