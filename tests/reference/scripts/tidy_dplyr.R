library(dplyr)
library(tidyr)

d <- firms %>%
  filter(firm <= 30) %>%
  mutate(wage = if_else(firm %% 5 == 0 & year == 1981, NA_real_, wage),
         size = if_else(emp > 5, "large", "small"), odd = firm %% 2 == 1) %>%
  arrange(desc(year), firm)
tmp_logs <- c("emp", "capital")
tmp_centre <- function(x, by = 0) x - mean(x, na.rm = TRUE) + by

kept_unused <- d %>% mutate(ratio = emp / capital, .keep = "unused")
kept_used <- d %>% group_by(firm) %>% mutate(ratio = emp / sum(capital), .keep = "used")
placed <- d %>% mutate(ratio = emp / capital, wage = wage * 2, .before = year) %>%
  mutate(one = 1, .after = starts_with("cap"))
transmuted <- d %>% group_by(sector) %>% transmute(b = emp * 2, year, across(c(wage, output), sqrt))
at_once <- d %>% mutate(across(emp:output, ~ .x / emp))
listed <- d %>% group_by(firm) %>%
  mutate(across(all_of(tmp_logs), list(log = log, c = ~ tmp_centre(.x, 1), function(v) v^2)))
named <- d %>% mutate(across(where(is.numeric) & !c(firm, year), tmp_centre, by = 2, .names = "c_{col}"))
upper <- d %>% mutate(across(c(emp, wage), log, .names = "{toupper(.col)}"))
scoped <- d %>% mutate_at(vars(emp, wage), funs(log, half = . / 2)) %>%
  mutate_at("output", list(root = sqrt)) %>% mutate_at(4:5, round, 1) %>%
  mutate_if(is.character, toupper) %>% mutate_if(~ is.numeric(.) && max(., na.rm = TRUE) > 1900, ~ . - 1900)
means <- d %>% select(-size) %>% group_by(sector) %>% summarise_all("mean", na.rm = TRUE)
several <- d %>% group_by(size) %>% summarise_at(vars(emp, capital), list(m = mean, s = sd))
unnamed <- d %>% summarise_at(c("emp", "capital"), list(min, max))
single <- d %>% group_by(size, odd) %>% summarise_at(vars(emp), funs(mean, median))
weighted <- d %>% group_by(year) %>% summarise(across(c(capital, emp, output), ~ weighted.mean(.x, capital)))
by_type <- d %>% group_by(across(where(is.character)), odd) %>% summarise(n = n()) %>% mutate(share = n / sum(n))
by_range <- d %>% group_by(across(c(sector:sector, size))) %>% summarise(emp = sum(emp)) %>% mutate(all = sum(emp))
by_test <- d %>% group_by(year > 1980, decade = year %/% 10) %>% tally(emp)
counts <- d %>% count(size, late = year > 1980, wt = emp, sort = TRUE, name = "staff")
added <- d %>% add_count(firm) %>% group_by(year) %>% add_tally(name = "firms")
each_row <- d %>% rowwise() %>% mutate(own = mean(emp) + n()) %>% ungroup() %>% mutate(all = n())

tmp_late <- names(d)[4:6]
chosen <- d %>% select(id = firm, all_of(tmp_late), where(is.logical), last_col(1), -wage)
twice <- d %>% select(a = emp, b = emp, v = ends_with("al") | matches("^w"))
ranges <- d %>% select(-firm, -emp:-capital)
with_groups <- d %>% group_by(sector, year) %>% select(emp, year)
by_place <- d %>% select(2:(ncol(d) - 2))
in_order <- d[, names(d) %in% c("wage", "firm")]
complete_ones <- d %>% select_if(function(x) !any(is.na(x)))
moved <- d %>% relocate(size, staff = emp) %>% relocate(firm, .after = last_col()) %>%
  relocate(where(is.logical), .before = year)
renamed <- d %>% rename(id = 1, !!c(pay = "wage")) %>% rename_with(~ paste0("x_", .x), emp:capital) %>%
  rename_at(vars(starts_with("x_")), funs(sub("x_", "y.", .))) %>% rename_if(is.logical, toupper)
last_one <- d %>% select(firm, emp) %>% pull()

heads <- d %>% group_by(firm) %>% slice(1, n())
tails <- d %>% group_by(firm) %>% slice(-1:-2)
peaks <- d %>% group_by(sector) %>% slice(which.max(emp))
shuffled <- d %>% slice(c(5, 2, 2, 900))
ends <- d %>% group_by(sector) %>% slice_tail(prop = 0.25)
starts <- d %>% group_by(firm) %>% slice_head(n = 2)
ties <- d %>% group_by(size) %>% slice_min(year, n = 3)
no_ties <- d %>% group_by(size) %>% slice_max(year, n = 3, with_ties = FALSE)
top <- d %>% group_by(year) %>% top_n(-2, emp)
top_last <- d %>% select(firm, year, emp) %>% top_n(4)
unique_ones <- d %>% distinct(across(starts_with("s")), .keep_all = TRUE)
unique_made <- d %>% group_by(sector) %>% distinct(late = year > 1980)
arranged <- d %>% arrange(across(c(size, sector), desc)) %>% drop_na(starts_with("w"))
sorted_at <- d %>% arrange_at(c("sector", "emp")) %>% filter_at(vars(emp, wage), all_vars(. > 1))
filled <- d %>% group_by(firm) %>% fill(emp:capital, .direction = "updown")
transformed <- transform(d, emp = emp * 2, both = emp + capital)

tmp_mean_by <- function(data, value, ...) {
  data %>% group_by(...) %>% summarise("mean_{{value}}" := mean({{ value }}), .groups = "drop")
}
tmp_above <- function(data, name, least) {
  column <- sym(name)
  data %>% filter(!!column > least) %>% mutate(!!paste0(name, "_2") := (!!column)^2)
}
tmp_old <- function(data, column) {
  column <- enquo(column)
  data %>% mutate(!!quo_name(column) := log(!!column))
}
embraced <- tmp_mean_by(d, emp, sector, size)
unquoted <- tmp_above(d, "emp", 3) %>% tmp_old(capital)
tmp_keys <- c("sector", "size")
spliced <- d %>% group_by(!!!syms(tmp_keys)) %>% summarise(top = max(.data[[tmp_logs[1]]])) %>%
  filter(!!rlang::parse_expr("top > 2"))
tmp_as_symbol <- function(data, name) {
  name <- sym(name)
  data %>% summarise(m = mean({{ name }}))
}
reassigned <- tmp_as_symbol(d, "emp")
counted_places <- d %>% group_by(firm) %>% mutate_at(3:4, mean) %>% summarise(across(3:4, mean))
