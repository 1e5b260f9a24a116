# Conditions and loops that the data decide, functions that leave early, and lists that grow.
suppressMessages({library(plm); library(dplyr); library(purrr); library(fixest); library(lmtest)})

d <- firms
if (!"size" %in% names(d)) d$size <- log(d$emp)
if (nrow(d) > 5000) {
  d <- d[d$year > 1980, ]
} else if (any(d$wage > 40)) {
  d <- filter(d, wage <= 40)
} else {
  stop("no high wages")
}
tmp_terms <- c("wage", "output")
if ("capital" %in% names(d)) tmp_terms <- c(tmp_terms, "capital")
if ("absent" %in% colnames(d)) tmp_terms <- c(tmp_terms, "absent")
chosen <- lm(reformulate(tmp_terms, "size"), d)
either <- if (mean(d$wage) > 100) lm(size ~ wage, d) else feols(size ~ wage | firm, d)
either_slope <- coef(either)["wage"]

tmp_fit_if <- function(data, least) {
  if (nrow(data) < least) {
    message("too few rows")
    return(NULL)
  }
  data <- mutate(data, wage = wage / 10)
  lm(size ~ wage, data)
}
tmp_none <- tmp_fit_if(d, 5000)
some <- tmp_fit_if(d, 50)
if (is.null(tmp_none) && !is.null(some)) fallback <- lm(size ~ output, d)

tmp_fits <- list()
slopes <- c()
stacked <- NULL
count <- 0
for (tmp_s in unique(d$sector)) {
  tmp_part <- d[d$sector == tmp_s, ]
  if (nrow(tmp_part) < 90) next
  tmp_m <- plm(size ~ wage + capital, tmp_part, index = c("firm", "year"))
  tmp_fits[[paste0("sector ", tmp_s)]] <- tmp_m
  slopes <- c(slopes, coef(tmp_m)[["wage"]])
  stacked <- rbind(stacked, mutate(tmp_part, turn = count))
  count <- count + 1
}
by_name <- tmp_fits[["sector 4"]]
by_place <- coeftest(tmp_fits[[2]], vcov = vcovHC(tmp_fits[[2]], type = "HC1"))
n_fits <- length(tmp_fits) + 0
mean_slope <- mean(slopes)
on_stacked <- lm(size ~ wage + turn, stacked)

tmp_outcomes <- list()
for (tmp_v in names(d)[5:7]) {
  tmp_f <- as.formula(paste0("log(", tmp_v, ") ~ size | year"))
  tmp_outcomes[[tmp_v]] <- feols(tmp_f, d, cluster = ~firm)
}
of_capital <- tmp_outcomes$capital

tmp_years <- sort(unique(d$year))
each_year <- numeric(0)
for (tmp_i in seq_along(tmp_years)) {
  each_year[tmp_i] <- coef(lm(size ~ wage, filter(d, year == tmp_years[tmp_i])))[2]
}

shrinking <- d
for (tmp_y in unique(d$year[d$year < 1979])) shrinking <- subset(shrinking, year != tmp_y)
after_loop <- lm(size ~ wage, shrinking)

tmp_kept <- list()
for (tmp_x in c("wage", "absent", "output")) {
  if (!tmp_x %in% names(d)) next
  tmp_kept[[tmp_x]] <- lm(reformulate(tmp_x, "size"), d)
}
second_kept <- tmp_kept[[2]]

tmp_some <- lapply(c(50, 5000, 500), function(least) tmp_fit_if(d, least))
tmp_some <- Filter(Negate(is.null), tmp_some)
n_some <- length(tmp_some) + 0
sizes <- sapply(unique(d$sector), function(s) nobs(lm(size ~ wage, subset(d, sector == s))) + 0)

tmp_first_large <- function(data) {
  for (cut in c(100, 40, 30, 20)) if (sum(data$wage > cut) > 30) return(filter(data, wage > cut))
  data
}
large <- tmp_first_large(d)

tmp_all <- list()
for (tmp_y in c("size", "output")) {
  for (tmp_x in c("wage", "capital")) tmp_all[[tmp_y]][[tmp_x]] <- lm(reformulate(tmp_x, tmp_y), d)
}
nested <- tmp_all$output$capital
tmp_k <- 1
while (tmp_k < 4) {
  d[[paste0("power", tmp_k)]] <- d$wage^tmp_k
  tmp_k <- tmp_k + 1
}

d$band <- factor(ifelse(d$wage > 25, "high", "low"), levels = c("low", "high", "none"))
d$start <- as.Date(paste0(d$year, "-01-01"))
of_levels <- c()
for (tmp_b in levels(d$band)) {
  if (!any(d$band == tmp_b)) break
  of_levels <- c(of_levels, coef(lm(size ~ output, d[d$band == tmp_b, ]))[[2]])
}
of_values <- sapply(unique(d$band), function(b) coef(lm(size ~ output, subset(d, band == b)))[[2]])
of_dates <- sapply(sort(unique(d$start)), function(s) coef(lm(size ~ wage, filter(d, start == s)))[[2]])
tmp_with <- function(x) {
  terms <- "wage"
  if (x %in% names(d)) terms <- c(terms, x)
  lm(reformulate(terms, "size"), d)
}
tmp_each <- lapply(c("absent", "output", "capital", "power2"), tmp_with)
with_capital <- coeftest(tmp_each[[3]], vcov = sandwich::vcovHC(tmp_each[[3]]))
