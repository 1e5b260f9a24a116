# Row orders and groups that depend on the data.
library(dplyr)
library(tidyr)

d <- firms %>% filter(firm <= 12) %>% arrange(desc(year)) %>% mutate(size = factor(if_else(emp > 5, "large", "small"), c("small", "large")))
tmp_sizes <- data.frame(size = c("tiny", "large"), k = 1:2)

all_matched <- merge(d, d[, c("firm", "year", "wage")], by = c("firm", "year"), all.x = TRUE)
factor_matched <- merge(d, count(d, size), all = TRUE)
new_level <- merge(d, tmp_sizes, all = TRUE) %>% mutate(code = as.integer(size))

one_each <- d %>% group_by(firm, year) %>% summarise(sector = sector, e = sum(emp)) %>% mutate(l = lag(e))
several <- d %>% group_by(firm, size) %>% summarise(e = range(emp)) %>% rename(id = firm) %>% mutate(n = n())
suffixed <- d %>% group_by(sector, size) %>% left_join(firms, c("firm", "year")) %>% rename(sector = sector.x) %>% mutate(n = n())
counted_twice <- d %>% count(firm, size) %>% add_count(firm)
unnamed <- d %>% group_by(firm) %>% summarise(mean(emp, na.rm = TRUE), sum(emp == 1) / n())
upper <- d %>% group_by(firm) %>% setNames(toupper(names(.))) %>% mutate(n = n())
too_many_to_sort <- d %>% mutate(one = 1) %>% spread(size, one, fill = 0)
cast_factor <- reshape2::dcast(d, firm ~ year, value.var = "size") %>% mutate(is_text = is.character(`1980`))
picked <- d %>% group_by(firm, size) %>% summarise(e = emp[year > 1980]) %>% mutate(n = n())

# The older verbs let a column see the new values of those before it; across() does not.
in_turn <- d %>% mutate_at(vars(emp, wage, capital), ~ . / wage)
at_once <- d %>% mutate(across(c(emp, wage, capital), ~ . / wage))
summed_in_turn <- d %>% group_by(firm) %>% summarise_at(vars(emp, wage), funs(sum(. * emp)))

pasted <- merge(mutate(d, q = sector / 10 + 0.2), data.frame(q = c(0.3, 0.9), year = 1980))
tmp_t <- data.table::as.data.table(d[, 1:4])
by_key <- merge(merge(tmp_t, tmp_t[year == 1980, .(firm, e = emp)], by = "firm"), tmp_t[year == 1981])
