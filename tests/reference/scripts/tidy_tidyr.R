library(dplyr)
library(tidyr)

d <- firms %>% filter(firm %in% c(1:8, 104, 130), !(firm == 2 & year == 1980)) %>%
  mutate(wage = if_else(firm == 5 & year == 1981, NA_real_, wage), size = if_else(emp > 5, "large", "small")) %>%
  arrange(desc(firm))

wide <- d %>% pivot_wider(id_cols = c(firm, sector), names_from = year, values_from = c(emp, wage))
glued <- d %>% select(firm, year, size, emp, wage) %>%
  pivot_wider(names_from = c(size, year), values_from = emp:wage, names_glue = "{year}.{size}.{.value}",
              values_fill = list(emp = 0), names_sort = TRUE, names_vary = "slowest")
summed <- d %>% pivot_wider(id_cols = year, names_from = size, values_from = emp, values_fn = sum, values_fill = 0)
long <- wide %>% pivot_longer(-c(firm, sector), names_to = c(".value", "year"), names_sep = "_",
                              names_transform = list(year = as.integer), values_drop_na = TRUE)
longer <- wide %>% pivot_longer(matches("_19"), names_to = c("what", NA, "year"), names_pattern = "(.*)_(19)(\\d+)",
                                values_to = "v", cols_vary = "slowest")
mixed <- d %>% pivot_longer(c(sector, size), values_transform = list(value = as.character))
gathered <- wide %>% gather(key, value, emp_1976:wage_1984, na.rm = TRUE)
gathered_all <- d %>% select(emp, wage) %>% gather("k", "v", factor_key = TRUE) %>% mutate(k = as.integer(k))
spreaded <- d %>% select(firm, year, wage) %>% spread(year, wage, fill = 0, sep = "_")

balanced <- d %>% complete(firm, year, fill = list(emp = 0, wage = -1))
nested <- d %>% complete(nesting(firm, sector), year = 1975:1980)
within_firms <- d %>% group_by(firm) %>% complete(year = full_seq(year, 1)) %>% fill(sector)
by_levels <- d %>% mutate(size = factor(size, c("small", "none", "large"))) %>% count(sector, size) %>%
  complete(sector, size, fill = list(n = 0))
expanded <- d %>% expand(sector, year = seq(min(year), max(year), 4))
grid <- expand_grid(k = c(2, 1), d %>% distinct(size))
repeated <- d %>% count(sector) %>% uncount(n, .id = "k")
replaced <- balanced %>% replace_na(list(size = "none", capital = 0))

codes <- d %>% unite("code", size, sector, wage, sep = "-", na.rm = TRUE) %>% select(firm, code, year)
pieces <- codes %>% separate(code, c("size", NA, "pay"), sep = "-", convert = TRUE, fill = "right")
merged <- codes %>% separate(code, c("size", "rest"), extra = "merge", remove = FALSE)
by_places <- codes %>% separate(year, c("century", "yy"), sep = -2, convert = TRUE)
delimited <- codes %>% separate_wider_delim(code, "-", names = c("a", "b"), too_many = "drop")
extracted <- codes %>% extract(code, c("first", "digit"), "^(.).*-(\\d)-")
rows <- codes %>% separate_rows(code, sep = "-")
