# A fit for each group, and for each row of a table of specifications.
suppressMessages({library(dplyr); library(tidyr); library(purrr); library(fixest)})

d <- mutate(firms, size = log(emp), late = ifelse(year > 1980, "Late", "early"))
d$band <- ifelse(d$wage > 35, NA, d$sector %% 3)
tmp_slope <- function(x) data.frame(slope = coef(lm(size ~ wage, x))[["wage"]], n = nrow(x))

tmp_fits <- lapply(split(d, d$sector), function(x) feols(size ~ wage | firm, x))
third <- tmp_fits[["3"]]
slopes <- sapply(tmp_fits, function(m) coef(m)[["wage"]])
two_keys <- do.call(rbind, lapply(split(d, list(d$late, d$band)), tmp_slope))
labelled <- d %>% split(.$late) %>% map(tmp_slope) %>% bind_rows(.id = "when")
computed <- map_dfr(split(d, d$year %/% 4), tmp_slope)
tmp_by <- by(d, d[, "late"], function(x) lm(size ~ capital, data = x))
by_late <- tmp_by[["Late"]]
rm(tmp_by)
indexed <- imap_dfr(split(d, d$late), ~ mutate(tmp_slope(.x), when = .y))

done <- d %>% group_by(band, late) %>% do(tmp_slope(.)) %>% ungroup()
modified <- d %>% group_by(band) %>% group_modify(~ tmp_slope(.x)) %>% ungroup()
tmp_mapped <- d %>% group_by(sector) %>% group_map(~ lm(size ~ wage, data = .x))
mapped <- tmp_mapped[[2]]
tmp_parts <- group_split(d, late)
part <- tmp_parts[[2]]
rm(tmp_parts)
summed <- d %>% group_by(sector) %>% summarise(b = coef(lm(size ~ wage))[2], n = n())

tmp_nested <- d %>%
  group_by(sector) %>%
  nest() %>%
  mutate(fit = map(data, ~ lm(size ~ wage, data = .x)), n = map_dbl(fit, nobs),
         table = map(data, ~ summarise(.x, top = max(size))))
nested <- tmp_nested$fit[[3]]
unnested <- tmp_nested %>% select(-data, -fit) %>% unnest(table) %>% ungroup()
by_rows <- d %>% nest_by(late) %>% mutate(fit = list(lm(size ~ wage, data = data))) %>%
  summarise(b = coef(fit)[["wage"]], .groups = "drop")

tmp_specs <- expand.grid(y = c("size", "output"), fe = c("firm", "firm + year"), stringsAsFactors = FALSE)
tmp_all <- list()
for (tmp_i in seq_len(nrow(tmp_specs))) {
  tmp_row <- tmp_specs[tmp_i, ]
  tmp_all[[tmp_i]] <- feols(as.formula(paste(tmp_specs$y[tmp_i], "~ wage |", tmp_row$fe)), d)
}
from_grid <- tmp_all[[3]]
tmp_each <- pmap(tmp_specs, function(y, fe) feols(as.formula(paste(y, "~ capital |", fe)), d))
from_pmap <- tmp_each[[2]]
tmp_table <- tribble(~name, ~model, "short", size ~ wage, "long", size ~ wage + capital) %>%
  mutate(fit = map(model, ~ lm(.x, d)))
from_tribble <- tmp_table$fit[[2]]

tmp_columns <- lapply(d[, c("size", "output")], function(y) lm(y ~ wage, data = d))
of_column <- tmp_columns$output
rm(tmp_nested, tmp_table)

tmp_pieces <- split(d, d$late)
for (tmp_i in seq_along(tmp_pieces)) tmp_pieces[[tmp_i]]$centred <- tmp_pieces[[tmp_i]]$wage - mean(tmp_pieces[[tmp_i]]$wage)
together <- bind_rows(tmp_pieces)
tmp_rows <- list()
for (tmp_name in names(tmp_pieces)) {
  tmp_m <- lm(size ~ centred, tmp_pieces[[tmp_name]])
  tmp_rows[[length(tmp_rows) + 1]] <- list(when = tmp_name, level = coef(tmp_m)[[1]])
}
records <- bind_rows(tmp_rows)

detrended <- d %>% arrange(year) %>% group_by(sector) %>%
  mutate(rest = resid(lm(size ~ year)), trend = lm(size ~ year)$coefficients[2]) %>% ungroup()

# Coefficients gathered into a matrix, and a list that is made empty first
tmp_fits <- vector("list", length(unique(firms$sector)))
names(tmp_fits) <- unique(firms$sector)
for (tmp_s in names(tmp_fits)) tmp_fits[[tmp_s]] <- lm(emp ~ wage, firms[firms$sector == tmp_s, ])
stacked_coefficients <- as.data.frame(do.call(rbind, lapply(tmp_fits, coef)))
tmp_matrix <- sapply(tmp_fits, coef)
mean_coefficients <- rowMeans(tmp_matrix)
