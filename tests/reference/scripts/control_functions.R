# Functions with defaults and quoted arguments, code as a value, and errors that are caught.
suppressMessages({library(dplyr); library(purrr); library(fixest)})
d <- mutate(firms, size = log(emp))

tmp_fit <- function(y, data = d, kind = c("pooled", "within"), weights, ...) {
  kind <- match.arg(kind)
  name <- deparse(substitute(y))
  right <- switch(kind, pooled = "wage", within = "wage | firm", stop("no such kind"))
  f <- as.formula(sprintf("%s ~ %s", name, right))
  if (missing(weights)) feols(f, data, ...) else feols(f, data, weights = weights, ...)
}
pooled <- tmp_fit(size)
within <- tmp_fit(output, kind = "with", weights = ~emp, cluster = ~sector)

tmp_centred <- function(data, centre = mean(data$wage)) {
  data <- data[data$year > 1980, ]
  data$wage <- data$wage - centre
  lm(size ~ wage, data)
}
late_default <- tmp_centred(d)

tmp_maker <- function(y) function(x) lm(reformulate(x, y), d)
tmp_of_size <- tmp_maker("size")
closure <- tmp_of_size("capital")
tmp_v <- "output"
quoted <- eval(bquote(lm(.(as.name(tmp_v)) ~ wage, data = d)))
substituted <- lm(substitute(y ~ capital, list(y = as.name(tmp_v))), d)
tmp_weighted <- function(f, data, w) eval(substitute(lm(f, data = data, weights = w)))
weighted <- tmp_weighted(size ~ wage, d, capital)
tmp_f <- size ~ wage + log(capital)
complete <- na.omit(d[, all.vars(tmp_f)])
other_side <- lm(as.formula(paste("output ~", deparse(tmp_f[[3]]))), d)
eval(parse(text = paste0("parsed <- lm(", as.symbol(tmp_v), " ~ size, d)")))

tmp_arguments <- modifyList(list(fml = size ~ wage, cluster = ~year), list(cluster = ~firm))
called <- do.call(feols, c(tmp_arguments, list(data = d)))
tmp_both <- mget(c("pooled", "within"))
got <- tmp_both$within
tmp_prepare <- . %>% filter(year > 1979) %>% mutate(wage = wage / 2)
braced <- d %>% tmp_prepare() %>% { lm(size ~ wage, data = .) }
folded <- reduce(c(1977, 1984), function(data, y) filter(data, year != y), .init = d)
tmp_kept <- keep(list(a = "wage", b = NULL, c = "output"), ~ !is.null(.x))
kept <- lm(reformulate(unlist(tmp_kept), "size"), d)

tmp_checked <- function(data) {
  if (nrow(data) < 5000) stop("too few")
  data[1:10, ]
}
caught <- tryCatch(tmp_checked(d), error = function(e) filter(d, year == 1980))
tmp_found <- list()
for (tmp_y in sort(unique(d$year))) {
  tmp_part <- filter(d, year == tmp_y, year > 1977)
  tmp_m <- tryCatch(lm(size ~ wage, tmp_part), error = function(e) {
    message("failed: ", conditionMessage(e))
    NULL
  })
  if (!is.null(tmp_m)) tmp_found[[as.character(tmp_y)]] <- tmp_m
}
first_found <- tmp_found[[1]]
tried <- c()
for (tmp_y in sort(unique(d$year))) {
  tmp_m <- try(lm(size ~ wage, filter(d, year == tmp_y, year > 1981)), silent = TRUE)
  if (inherits(tmp_m, "try-error")) next
  tried <- c(tried, nobs(tmp_m) + 0)
}

tmp_candidates <- c("wage", "absent", "capital")
present <- lm(as.formula(paste("size ~", paste(intersect(tmp_candidates, names(d)), collapse = " + "))), d)
tmp_more <- tmp_candidates[tmp_candidates %in% names(d)]
spliced <- feols(as.formula(paste("size ~", paste(c("output", tmp_more), collapse = " + "), "| firm")), d)
tmp_last <- NULL
for (tmp_x in tmp_more) tmp_last <- lm(sprintf("size ~ %s", tmp_x), d)
last <- tmp_last
