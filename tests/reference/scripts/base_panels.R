# aggregate(), plm's tools for data, matrices in formulas, and loops over rows.
library(plm)
d <- firms[firms$firm <= 20 & !(firms$firm %% 3 == 0 & firms$year == 1980), ]
d$wage[d$firm %% 7 == 0 & d$year == 1981] <- NA
d$size <- ifelse(d$emp > 10, "large", "small")
d$size[3] <- NA

dotted <- aggregate(. ~ sector + year, d[1:7], mean)
computed <- aggregate(cbind(pay = wage * emp, output) ~ size, data = d, FUN = sum, subset = year > 1978)
passed <- aggregate(wage ~ firm, d, function(x) max(x, na.rm = TRUE) - 1, na.action = na.pass)
dollars <- aggregate(d$emp ~ d$year, FUN = "median")
piped <- d |> aggregate(emp ~ size * sector, FUN = length)
listed <- aggregate(d[, c("emp", "wage")], by = list(d$size, when = d$year), FUN = mean, na.rm = TRUE)
framed <- aggregate(d[4:5], d[c("sector", "size")], sum)
everything <- aggregate(d, list(d$firm), mean)
single <- aggregate(x = d$emp, by = list(id = d$firm), FUN = sd)
grid <- expand.grid(size = c("small", "large"), year = unique(d$year), 1:2)
grid$code <- as.numeric(grid$size)

filled <- make.pbalanced(d, index = c("firm", "year"))
gapless <- make.pconsecutive(d, index = c("firm", "year"))
shared <- make.pbalanced(d[nrow(d):1, ], "shared.times", index = c("firm", "year"))
d$`log emp` <- log(d$emp)
tmp <- pdata.frame(d[nrow(d):1, ], index = c("firm", "year"), drop.unused.levels = TRUE)
tmp$centred <- Within(tmp$wage)
tmp$between <- Between(tmp$wage, na.rm = TRUE)
tmp$by_year <- Between(log(tmp$emp), effect = "time")
tmp$total <- Sum(tmp$emp)
tmp$change <- diff(tmp$log.emp)
tmp$period <- as.numeric(index(tmp)$year) + as.numeric(index(tmp, "id"))
plain <- as.data.frame(tmp)
dummies <- lm(emp ~ year + change, plain)
is_even <- as.numeric(is.pbalanced(tmp))
padded <- plm(emp ~ lag(wage) + output, make.pbalanced(tmp))

attach(firms)
Y <- cbind(emp)
X <- cbind(wage, capital, logged = log(output))
within <- plm(Y ~ X, data = firms, index = c("firm", "year"))
pooled <- lm(Y ~ X + factor(sector))
detach(firms)
Z <- as.matrix(firms[, 5:7])
by_place <- lm(firms$emp ~ Z)
bare <- lm(Y ~ Z - 1)

e <- d[1:40, c("firm", "year", "emp", "wage")]
e$stock <- e$emp
for (i in 2:nrow(e)) {
  if (e$firm[i] == e$firm[i - 1]) {
    e$stock[i] <- 0.9 * e$stock[i - 1] + e$emp[i]
    e[i, "rose"] <- ifelse(e[i, "emp"] > e[i - 1, "emp"], "yes", "no")
  }
}
e$share <- NA
for (tmp_id in unique(e$firm)) {
  rows <- which(e$firm == tmp_id)
  if (length(rows) < 7) next
  e$share[rows] <- e$emp[rows] / sum(e$emp[rows])
}
tmp_run <- 0
spell <- numeric(nrow(e))
for (i in seq_len(nrow(e))) {
  tmp_run <- if (e$emp[i] > 5) tmp_run + 1 else 0
  spell[i] <- tmp_run
}
e$spell <- spell
for (j in 3:ncol(e)) if (is.numeric(e[, j])) e[is.na(e[, j]), j] <- 0
twice <- c()
for (i in 1:nrow(e)) twice <- c(twice, e$emp[i] * 2)
out <- data.frame()
for (tmp_id in unique(e$firm)) {
  tmp_own <- e[e$firm == tmp_id, ]
  tmp_own$first <- tmp_own$emp[1]
  out <- rbind(out, tmp_own)
}
