# Runs one script of scripts/, and records beside it the frames, fits, tests and numbers that it leaves:
#   Rscript make_translate_scripts.R dplyr.R
# The script starts with EmplUK as `firms`. Needs jsonlite, plm and the packages that the script names.
invisible(Sys.setlocale("LC_COLLATE", "C.utf8"))
icuSetCollate(locale = "en_US")
data("EmplUK", package = "plm")

# A column as its missing rows' count and a sum that depends on each value's place.
digest <- function(x) {
  if (inherits(x, "pseries")) x <- if (is.factor(x)) factor(x) else as.vector(x)
  values <- if (is.character(x) || is.factor(x)) {
    vapply(as.character(x), function(text) if (is.na(text)) NA else sum(utf8ToInt(text)), 0)
  } else as.numeric(x)
  c(sum(is.na(values)), sum(values * sin(seq_along(values)), na.rm = TRUE))
}

recorded <- function(x) {
  if (is.data.frame(x) && !inherits(x, "anova")) return(list(columns = lapply(as.list(x), digest)))
  if (inherits(x, "anova")) return(list(test = unlist(x[2, ncol(x) - 1:0], use.names = FALSE)))
  if (inherits(x, "htest")) return(list(test = unname(c(x$statistic, x$p.value))))
  if (is.list(x) && !is.object(x) && !is.null(x$stat)) return(list(test = c(x$stat, x$p)))
  table <- if (inherits(x, "coeftest")) unclass(x)
    else if (inherits(x, "fixest")) as.matrix(fixest::coeftable(x))
    else if (is.object(x) && is.list(x)) coef(summary(x))
  if (!is.null(table)) return(list(fit = unname(table[rownames(table) != ".theta", c(1, 2, 4), drop = FALSE])))
  if (is.double(x) && !is.matrix(x)) list(numbers = I(unname(x)))
}

path <- commandArgs(trailingOnly = TRUE)
stopifnot(length(path) == 1)  # a package that one script attaches would hide functions from the next
setwd(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "scripts"))
names <- new.env()
names$firms <- EmplUK
sys.source(basename(path), names)
found <- lapply(as.list(names)[setdiff(sort(ls(names)), "firms")], recorded)
json <- jsonlite::toJSON(Filter(Negate(is.null), found), digits = I(11), auto_unbox = TRUE, na = "null")
writeLines(json, sub("R$", "json", basename(path)))
