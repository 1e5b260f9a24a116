library(dplyr)
library(tidyr)
library(stringr)

zscore <- function(x) (x - mean(x, na.rm = TRUE)) / sd(x, na.rm = TRUE)
`%notin%` <- Negate(`%in%`)
start <- 1978
column <- "output"

d <- firms %>%
  mutate(wage = if_else(firm %% 5 == 0 & year == 1981, NA_real_, wage)) %>%
  filter(!(firm %% 11 == 0 & year == 1980), sector %notin% c(5)) %>%
  arrange(desc(sector), firm, year) %>%
  group_by(firm) %>%
  mutate(
    before = lag(wage), after = lead(emp, 2, default = 0), growth = wage / before - 1,
    base = emp / first(emp), at_1980 = emp[year == 1980][1], n = n(), place = row_number(),
    total = cumsum(wage), ever = any(wage > 28), peak = year[which.max(emp)],
    early = mean(wage[year < 1981], na.rm = TRUE), change = c(NA, diff(emp)),
    kept = replace(wage, is.na(wage), mean(wage, na.rm = TRUE))
  ) %>%
  ungroup() %>%
  mutate(
    tier = case_when(wage > 27 ~ "high", wage > 22 ~ "middle", TRUE ~ "low"),
    open = case_when(growth > 0 ~ 1, growth <= 0 ~ 0),
    across(c(emp, capital), ~ log(.x), .names = "log_{.col}"),
    quartile = ntile(wage, 4), z = zscore(wage), own = .data[[column]] * 2,
    name = str_pad(firm, 4, pad = "0"), odd = str_detect(name, "[13579]$"),
    tier2 = recode(tier, high = "top", .default = "rest"), inside = between(wage, 20, 25),
    ranked = min_rank(desc(emp)), pay = coalesce(wage, before, 0)
  ) %>%
  rename(industry = sector)

long_lived <- d %>% group_by(firm) %>% filter(n() >= 8, min(emp) > 1) %>% ungroup() %>%
  select(firm, year, staff = emp, starts_with("log_"), wage)
sectors <- d %>% filter(year >= start) %>% group_by(industry, year) %>%
  summarise(mean_wage = mean(wage), known = sum(!is.na(wage)), spread = sd(emp),
            share = known / n(), weighted = weighted.mean(emp, capital), .groups = "drop")
joined <- d %>% select(firm, year, industry, emp, wage) %>%
  left_join(sectors, by = c("industry", "year")) %>% drop_na(mean_wage)
united <- full_join(long_lived[1:30, 1:3], rename(sectors, t = year)[1:12, 1:3], by = c("year" = "t"))
absent <- anti_join(d, long_lived, by = "firm") %>% distinct(firm, industry)
largest <- d %>% group_by(industry) %>% slice_max(emp, n = 2) %>% select(firm, emp)
capitals <- d %>% select(firm, wage, before) %>% filter(if_all(c(wage, before), ~ !is.na(.x))) %>%
  rename_with(toupper)
crossed <- d %>% distinct(industry) %>% crossing(k = c(2, 1, 2))
counted <- count(d, tier, open)
wide <- d %>% select(firm, year, wage) %>%
  pivot_wider(names_from = year, values_from = wage, names_prefix = "y")
long <- wide %>% pivot_longer(-firm, names_to = "year", values_to = "wage", names_prefix = "y") %>%
  mutate(year = as.numeric(year)) %>% group_by(firm) %>% fill(wage) %>% ungroup()
scaled <- d %>% select(emp, wage, tier) %>% mutate_if(is.numeric, zscore) %>%
  mutate_at(vars(tier), as.factor)

lagged <- lm(log_emp ~ before + tier + open, data = d)
piped <- joined %>% filter(wage != 0) %>% lm(emp ~ mean_wage + wage, data = .)
native <- long_lived |> subset(year > start) |> lm(formula = staff ~ wage)
