# Values that keep their units, levels or class in a column or a variable.
library(lubridate)
library(dplyr)
d <- firms[1:40, c("firm", "year", "emp", "wage")]
d$day <- as.Date("2001-01-01") + round(d$wage * 17)
start <- as.Date("2000-12-01")
d$weeks <- difftime(d$day, start, units = "weeks")
d$hours <- difftime(d$day, start + 3, units = "hours")
d$gap <- d$day - start
month <- days(30)
longest <- max(d$weeks)
first_gap <- d[1, "hours"]
spans <- d %>%
  group_by(firm) %>%
  mutate(back = as.numeric(day - weeks), later = weeks > hours, is_long = weeks > 10 * month,
         apart = as.numeric(weeks - hours), years = time_length(weeks, "years"),
         in_months = gap / ddays(30), usual = as.numeric(start + mean(hours)),
         least = as.numeric(pmin(weeks, lag(weeks))), is_top = gap >= longest,
         is_first = gap > first_gap, over = weeks > 40, half = as.numeric(weeks / 2 + 1),
         seconds = as.numeric(month), due = as.numeric(day + month)) %>%
  ungroup() %>%
  select(-day, -weeks, -hours, -gap)
by_weeks <- lm(emp ~ weeks + log(wage), d)
by_totals <- lm(emp ~ top, d %>% group_by(firm) %>% summarise(emp = mean(emp), top = max(gap)))
rm(d, start, month, longest, first_gap)

e <- firms[1:40, c("firm", "year", "emp", "wage")]
e$size <- factor(ifelse(e$emp > 5, "large", "small"), c("small", "large"))
e$period <- factor(e$year)
one <- e$size[1]
other <- e[3, "period"]
last_period <- e$period[7]
e$codes <- as.numeric(one) + 10 * as.integer(other) + 100 * as.numeric(last_period)
e$same <- e$size == one & e$period != last_period
e$label <- paste(one, other, levels(one)[1])
e$z <- 0
chosen <- ifelse(e$wage > 14, NA, e$emp > 3)
e$z[which(chosen)] <- e$wage[which(chosen)]
e$test <- chosen
e$w <- -1
e$w[which(e$test)] <- e$emp[which(e$test)]
e$v <- NA
e$v[which(!e$test & e$year > 1978)] <- e$label[which(!e$test & e$year > 1978)]
e$period <- NULL
