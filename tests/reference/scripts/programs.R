library(plm)
library(lmtest)
library(fixest)

d <- firms
d$count <- round(d$emp)
d$large <- d$wage > 24
outcomes <- c("emp", "output")
controls <- c("wage", "capital")
fits <- list()
for (y in outcomes) {
  form <- as.formula(paste(y, "~", paste(controls, collapse = " + ")))
  fits[[y]] <- plm(form, data = d, index = c("firm", "year"), effect = "twoways")
}
by_loop <- fits$output
steps <- vector("list", 2)
for (k in seq_along(controls)) {
  if (k == 1) steps[[k]] <- lm(reformulate(controls[k], "emp"), d) else
    steps[[k]] <- lm(reformulate(controls[1:k], response = outcomes[k]), d[d$sector > k, ])
}
by_place <- steps[[2]]
run <- function(y, data = d, ...) {
  data$scaled <- data[[y]] / max(data[[y]])
  if (nrow(data) < 10) return(NULL)
  fit <- feols(scaled ~ .[controls] | firm, data, ...)
  return(fit)
}
wrapped <- run("emp", cluster = ~sector)
applied <- lapply(setNames(1980:1981, c("a", "b")), function(t) run("output", subset(d, year >= t), vcov = "hetero"))
by_name <- applied$b
glued <- feols(as.formula(sprintf("log(%s) ~ %s | year", outcomes[1], controls[2])), d, vcov = "iid")
for (s in 1:2) assign(paste0("sector", s), lm(emp ~ wage, d, subset = sector == s))

p <- pdata.frame(d[d$year != 1980 | d$firm > 20, ], index = c("firm", "year"))
p$before <- lag(p$wage)
p$change <- diff(p$emp, 2)
p$trend <- as.numeric(p$year)
even <- make.pbalanced(d[d$year > 1977, 1:4], "shared.individuals", index = c("firm", "year"))
fixed <- plm(change ~ before + trend, p)
random <- plm(change ~ before + trend, p, model = "random")
filtered <- plm(emp ~ lag(wage), subset(d, year != 1981), index = c("firm", "year"))
counted <- plm(emp ~ lag(wage), d[d$wage > 22, ], index = "firm")
stata <- coeftest(by_loop, vcovHC(by_loop, type = "sss"))
two_way <- coeftest(by_loop, vcov = function(x) vcovHC(x, type = "HC1", cluster = "time"))
hausman <- phtest(fixed, random)
effects <- plmtest(emp ~ wage, data = p, type = "bp")
pooled <- pFtest(by_loop, lm(output ~ wage + capital, d))
serial <- pbgtest(by_loop, order = 2)

poisson <- fepois(count ~ wage | firm + year, d, cluster = ~firm)
plain_poisson <- fepois(count ~ wage, d, offset = ~log(output), vcov = "iid")
logit <- feglm(large ~ capital + output | sector, d, family = binomial("logit"), vcov = "hetero")
negbin <- fenegbin(count ~ wage | sector, d, cluster = ~firm)
trends <- feols(emp ~ wage | firm[year], d, cluster = ~firm, ssc = ssc(cluster.adj = FALSE))
full <- summary(feols(emp ~ wage | firm + year, d), cluster = ~firm, ssc = ssc(fixef.K = "full", t.df = "conventional"))
logicals <- feols(emp ~ capital:large | firm, d, vcov = "iid")
slopes <- wald(feols(emp ~ i(year, wage, 1980) | firm, d, cluster = ~firm), "year", print = FALSE)
