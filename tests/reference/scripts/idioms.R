# Other spellings of data steps: columns by place, loops over rows, and the older verbs.
library(dplyr)
d <- firms
d$wage[d$firm %% 7 == 0 & d$year == 1980] <- NA
d$third <- d[, 3] + log(d[, 4])
d[, 3] <- as.factor(d[, 3])
d[, names(d) == "output"] <- log(d[, names(d) == "output"])
d$big <- 0
d$third <- d$third + d[[6]]
for (i in 1:nrow(d)) {
  if (is.na(d$wage[i]) || d$emp[i] > 10) {
    d$size[i] <- 3
  } else if (d[i, "emp"] > 2) d$size[i] <- 2 else d$size[i] <- d$capital[i] / 2
  if (d$size[i] == 3) d$big[i] <- 1
}
wider <- cbind(firms, d[, c("size", "third")], d$big)
first_of_two <- lm(emp ~ output + size, cbind(firms, d))
named <- cbind(firms[, 1:2], d[, 5], d[, 4])
colnames(named) <- c("id", "t", "w", "n")
renamed <- setNames(firms[, 1:3], c("a", "b", "c"))
merged <- merge(firms[, c("emp", "firm", "year")], d[, c("firm", "year", "size")], by = c("firm", "year"))
merged <- merged[order(merged$firm, merged$year), ]
third_sum <- sum(merged[, 3])
fewer <- d[2:nrow(d), names(d) != "third"]
fewer <- fewer[-nrow(fewer), ]
firsts <- d[!duplicated(d[, c("sector", "year")]), ]
coded <- firms
coded[coded == 7] <- NA
whole <- na.exclude(coded)
zeros <- coded %>% replace(is.na(.), 0)
counts <- d %>% group_by_at(vars(sector, year)) %>% tally()
tops <- d %>% group_by(year) %>% top_n(2, emp)
bottoms <- d %>% top_n(-5, wage)
known <- coded %>% filter_at(vars(firm, sector), all_vars(!is.na(.))) %>% select_at(vars(firm, emp))
numeric <- d %>% select_if(is.numeric)
long <- data.table::melt(data.table::as.data.table(d), id.vars = c("firm", "year"),
                         measure.vars = c("wage", "emp"), na.rm = TRUE)
by_name <- lm(value ~ variable, long)
by_size <- lm(log(emp) ~ size + big + third, d)
spread <- lmtest::bptest(emp ~ wage + capital, data = d, studentize = FALSE)
keyed <- tidyr::unite(d[, c("emp", "firm", "wage")], "key", firm, wage, sep = "/")[, c("emp", "key")]
parted <- tidyr::separate(keyed, key, c("id", "pay"), sep = "/")
words <- tidyr::separate(keyed, key, c("key", NA, "cents"))[, c("key", "cents")]
