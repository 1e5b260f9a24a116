# Arguments that change nothing, crossed factors, and a pipe's dot in later arguments.
library(dplyr)
library(purrr)
d <- as.data.frame(firms)
d$wage[d$firm %% 7 == 0 & d$year == 1980] <- NA

d$day <- as.Date(paste0(d$year, "-01-31", recycle0 = FALSE), format = "%Y-%m-%d", optional = T)
idle <- d %>% mutate(
  p = pnorm(q = emp, log.p = FALSE),
  l = plogis(q = emp, location = 1, scale = 3),
  n = nchar(as.character(firm), keepNA = NA),
  is_first = is.element(el = firm, set = 1:3)
)
crossed <- d %>%
  mutate(cell = factor(sector, levels = 10:1):factor(wage > 24), code = as.numeric(cell)) %>%
  group_by(sector) %>%
  mutate(own_code = as.numeric(factor(firm):factor(year)))
by_cell <- lm(emp ~ capital + cell, crossed)

bound <- d %>% filter(firm > 3) %>% cbind(twice = .$emp * 2, n = nrow(.))
renamed <- d %>% `colnames<-`(toupper(colnames(.)))
once <- rbind(d, d) %>% filter(!duplicated(.))
checked <- data.frame(a = d$emp, check.rows = FALSE)
parts <- list(all = list(d, d[1:90, ]))
plucked <- pluck(parts, "all", 2)
