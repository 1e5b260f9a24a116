# A script's own functions of vectors, and vectors outside a frame.
library(dplyr)
d <- firms
d$wage[d$firm %% 7 == 0 & d$year == 1980] <- NA

winsorise <- function(x, p = 0.05) {
  q <- quantile(x, c(p, 1 - p), na.rm = TRUE)
  x[x < q[1]] <- q[1]
  x[x > q[2]] <- q[2]
  return(x)
}
standardise <- function(x, na.rm = TRUE) (x - mean(x, na.rm = na.rm)) / sd(x, na.rm = na.rm)
most_common <- function(v) {
  seen <- unique(v)
  seen[which.max(tabulate(match(v, seen)))]
}
size_class <- function(n) {
  if (is.na(n)) {
    return(NA)
  } else if (n < 1) {
    class <- "small"
  } else {
    class <- if (n < 10) "medium" else "large"
  }
  toupper(class)
}
growth <- function(x, k = 1) c(rep(NA, k), diff(log(x), lag = k))
safe_max <- function(x) if (all(is.na(x))) NA else max(x, na.rm = TRUE)
stock <- function(flow, rate) {
  level <- numeric(length(flow))
  level[1] <- flow[1] / rate
  for (t in 2:length(flow)) level[t] <- (1 - rate) * level[t - 1] + flow[t]
  level
}
trimmed <- function(x, ...) mean(x, trim = 0.1, ...)
spell <- function(x) {
  runs <- rle(x)
  rep(runs$lengths, runs$lengths) * rep(runs$values, runs$lengths)
}
year <- 3
shifted <- function(x) x + year
`%notin%` <- Negate(`%in%`)
`%or%` <- function(a, b) ifelse(is.na(a), b, a)

d$w_wage <- winsorise(d$wage)
d$z_wage <- standardise(d$wage)
d$class <- sapply(d$emp, size_class)
d$class_2 <- Vectorize(size_class)(d$capital)
d$growth <- ave(d$emp, d$firm, FUN = growth)
d$stock <- ave(d$capital, d$firm, FUN = function(x) stock(x, 0.1))
d$sector_mean <- tapply(d$emp, d$sector, mean)[as.character(d$sector)]
d$peers <- sapply(1:nrow(d), function(i) mean(d$emp[d$sector == d$sector[i] & d$year == d$year[i] & d$firm != d$firm[i]]))
d$start <- sapply(d$firm, function(f) min(d[d$firm == f, "year"]))
d$rows <- sapply(d$firm, function(f) nrow(d[d$firm == f, ]))
d$top <- apply(d[, c("emp", "capital")], 1, max)
d$gaps <- rowSums(is.na(d[, c("wage", "growth")]))
d$pair <- mapply(function(a, b) if (a > b) a else -b, d$emp, d$capital)
d$filled <- d$wage %or% 0

e <- d %>%
  group_by(firm) %>%
  mutate(
    g2 = growth(output, 2), z = standardise(output), usual = most_common(class),
    best = safe_max(wage[year > 1982]), k = stock(capital, rate = 0.2), run = spell(emp > mean(emp)),
    later = shifted(year), overall = mean(d$emp), t = trimmed(wage, na.rm = TRUE)
  ) %>%
  group_by(year) %>%
  mutate(across(c(emp, capital), winsorise, p = 0.1), quartile = cut(wage, quantile(wage, na.rm = TRUE), FALSE, TRUE)) %>%
  ungroup() %>%
  filter(sector %notin% c(5, 6))

labels <- c("1" = "mining", "2" = "food", "3" = "food", "7" = "trade")
d$label <- unname(labels[as.character(d$sector)])
e <- mutate(e, label = labels[as.character(sector)], code = names(labels)[match(label, labels)])
e <- e %>% mutate(total = rowSums(select(., emp, capital)), mid = rowMeans(.[, c("emp", "output")]))
e <- e %>% rowwise() %>% mutate(spread = sd(c(emp, capital, output)), low = min(c_across(emp:output))) %>% ungroup()
capped_at <- function(df, v) pmin(df[[v]], quantile(df[[v]], 0.9))
e <- e %>% mutate(missing = rowSums(is.na(.)), limited = capped_at(e, "output"))
tmp_rule <- "year > 1980 | emp > 5"
tmp_name <- quote(capital)
ruled <- firms %>% filter(eval(parse(text = tmp_rule))) %>% mutate(twice = 2 * eval(tmp_name))

means <- tapply(d$emp, d$year, mean)
d$relative <- d$emp / means[as.character(d$year)]
counts <- table(d$firm)
long <- d[d$firm %in% names(counts)[counts == 9], ]
common <- d[d$sector %in% names(which(table(d$sector) > 100)), ]
cuts <- quantile(d$capital, seq(0, 1, 0.2))
d$fifth <- cut(d$capital, cuts, include.lowest = TRUE, labels = paste0("Q", 1:5))
fence <- cuts["80%"] + 1.5 * IQR(d$capital)
inside <- d[d$capital < fence, ]
ids <- sort(unique(d$firm[d$emp > 20]))
both <- intersect(ids, unique(long$firm))
d$place <- match(d$firm, rev(ids))
d$both <- as.numeric(d$firm %in% both)
tmp_y <- log(d$emp)
tmp_y[tmp_y > 3] <- 3
tmp_y[which(d$year == 1976)] <- NA
d$y <- tmp_y
period <- factor(ifelse(d$year < 1980, "early", "late"), levels = c("late", "early"))
levels(period)[1] <- "after"
d$period <- period
d$kind <- factor(d$sector)
levels(d$kind) <- c(rep("a", 4), rep("b", 5))
d$kind <- relevel(d$kind, "b")
capped <- winsorise(d$output, 0.2)
d$capped <- capped
lookup <- setNames(d$output[d$year == 1980], d$firm[d$year == 1980])
d$base <- as.numeric(lookup[as.character(d$firm)])
tmp_deflator <- c(1, 1.1, 1.2, 1.35, 1.5, 1.6, 1.7, 1.75, 1.8)
d$real <- d$wage / tmp_deflator[d$year - 1975]
d$real_2 <- d$wage / tmp_deflator[match(d$year, 1976:1984)]
tmp_days <- seq(as.Date("1976-01-01"), by = "year", length.out = 9)
d$day <- tmp_days[d$year - 1975]
tmp_cutoff_day <- as.Date("1980-06-30")
d$post <- as.integer(d$day > tmp_cutoff_day)
key <- paste(d$firm, d$year, sep = "_")
d$piece <- as.numeric(sapply(strsplit(key, "_"), "[", 2))
d$piece_2 <- as.numeric(unlist(strsplit(key, "_"))[c(TRUE, FALSE)])
pieces <- strsplit(key, "_")
d$piece_3 <- sapply(pieces, function(p) p[1])
d$before <- d$emp[match(paste(d$firm, d$year - 1, sep = "_"), key)]
share <- ecdf(d$emp)
d$share <- share(d$emp)

m1 <- lm(y ~ period + kind + fifth + relative + peers + real, d)
m2 <- lm(emp ~ z + g2 + k + run + spread + factor(quartile), e)
