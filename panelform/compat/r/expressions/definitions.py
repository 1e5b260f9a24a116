"""Functions that are short to say in R itself, each as what follows the word `function`.

They are evaluated like any other expression, and so work in all groups at once.
"""

VECTORS = {
    "n": "() .N",
    "cur_group_id": "() .group",
    "cur_column": "() .column",
    "seq_along": "(along.with) seq_len(length(along.with))",
    "rep_len": "(x, length.out) rep(x, length.out = length.out)",
    "numeric integer double": "(length = 0) rep(0, length)",
    "logical": "(length = 0) rep(FALSE, length)",
    "append": """(x, values, after = length(x))
        c(x[seq_along(x) <= after], values, x[seq_along(x) > after])""",
    "nth": """(x, n, order_by = NULL, default = NA, na_rm = FALSE) {
        if (length(order_by) && length(order_by) != length(x)) stop('order_by is no column')
        x <- if (length(order_by)) x[order(order_by)] else x
        x <- if (na_rm) na.omit(x) else x
        k <- if (n < 0) length(x) + n + 1 else n
        if_else(k >= 1 & k <= length(x), x[max(k, 1)], default) }""",
    "first": """(x, order_by = NULL, default = NA, na_rm = FALSE)
        nth(x, 1, order_by, default, na_rm)""",
    "last": """(x, order_by = NULL, default = NA, na_rm = FALSE)
        nth(x, -1, order_by, default, na_rm)""",
    "which.min": "(x) head(which(x == min(x, na.rm = TRUE)), 1)",
    "which.max": "(x) head(which(x == max(x, na.rm = TRUE)), 1)",
    "setdiff": "(x, y) unique(as.vector(x[!(x %in% y)]))",
    "intersect": "(x, y) unique(as.vector(x[x %in% y]))",
    "union": "(x, y) unique(c(as.vector(x), as.vector(y)))",
    "%notin% %nin%": "(x, table) !(x %in% table)",
    "%between%": "(x, y) between(x, y[1], y[2])",
    "near": "(x, y, tol = 2^-26) abs(x - y) < tol",
    "anyNA": "(x) any(is.na(x))",
    "anyDuplicated": "(x) c(which(duplicated(x)), 0)[1]",
    "is.null": "(x) length(x) == 0",
    "isTRUE": "(x) is.logical(x) && length(x) == 1 && !is.na(x) && x",
    "isFALSE": "(x) is.logical(x) && isTRUE(!x)",
    "desc": "(x) -rank(x, na.last = 'keep', ties.method = 'dense')",
    "prop.table proportions": "(x) x / sum(x)",
    "tabulate": "(bin, nbins = max(1, bin, na.rm = TRUE)) unname(table(factor(bin, 1:nbins)))",
    "round_any": "(x, accuracy, .f = function(v) round(v)) sapply(x / accuracy, .f) * accuracy",
    "parse_double parse_integer": "(x) as.numeric(as.character(x))",
}
SUMMARIES = {
    "range": """(x, na.rm = FALSE, finite = FALSE) {
        x <- if (finite) x[is.finite(x)] else x
        c(min(x, na.rm = na.rm), max(x, na.rm = na.rm)) }""",
    "var": """(x, y = NULL, na.rm = FALSE)
        if (length(y)) cov(x, y, if (na.rm) 'complete' else 'everything') else sd(x, na.rm)^2""",
    "cov": """(x, y, use = 'everything') {
        used <- !(is.na(x) | is.na(y)) | startsWith('everything', use)
        x <- x[used]; y <- y[used]
        if (length(x) < 2) NA else sum((x - mean(x)) * (y - mean(y))) / (length(x) - 1) }""",
    "cor": """(x, y, use = 'everything', method = 'pearson') {
        used <- !(is.na(x) | is.na(y)) | startsWith('everything', use)
        score <- switch(method, pearson = FALSE, spearman = TRUE, stop('no such method'))
        x <- if (score) rank(x[used], 'keep') else x[used]
        y <- if (score) rank(y[used], 'keep') else y[used]
        cov(x, y) / (sd(x) * sd(y)) }""",
    "weighted.mean": """(x, w = rep(1, length(x)), na.rm = FALSE) {
        used <- !(na.rm & is.na(x))
        x <- x[used]; w <- w[used]
        sum((x * w)[w != 0]) / sum(w) }""",
    "IQR": "(x, na.rm = FALSE, type = 7) diff(quantile(x, c(0.25, 0.75), na.rm, FALSE, type))",
    "mad": """(x, center = median(x, na.rm), constant = 1.4826, na.rm = FALSE)
        constant * median(abs(x - center), na.rm)""",
    "rowSums": "(x, na.rm = FALSE) apply(x, 1, function(v) sum(v, na.rm = na.rm))",
    "rowMeans": "(x, na.rm = FALSE) apply(x, 1, function(v) mean(v, na.rm = na.rm))",
    "max.col": """(m, ties.method) apply(m, 1, function(v) switch(ties.method,
        first = which(v == max(v))[1], last = rev(which(v == max(v)))[1], stop('random ties')))""",
    "if_any": "(x) apply(x, 1, function(v) any(v))",
    "if_all": "(x) apply(x, 1, function(v) all(v))",
    "p.adjust": """(p, method = 'holm') {
        known <- p[!is.na(p)]; n <- length(known); rising <- sort(known); k <- seq_len(n)
        found <- switch(method, none = rising, bonferroni = n * rising,
            holm = cummax((n - k + 1) * rising), hochberg = rev(cummin(rev((n - k + 1) * rising))),
            BH = , fdr = rev(cummin(rev(n / k * rising))),
            BY = rev(cummin(rev(sum(1 / k) * n / k * rising))), stop('no such method'))
        replace(p, !is.na(p), pmin(found, 1)[rank(known, ties.method = 'first')]) }""",
    "boxplot_out": """(x) {
        ordered <- sort(x); k <- floor((length(ordered) + 3) / 2) / 2
        k <- c(k, length(ordered) + 1 - k)
        hinges <- (ordered[floor(k)] + ordered[ceiling(k)]) / 2
        x[which(x < hinges[1] - 1.5 * diff(hinges) | x > hinges[2] + 1.5 * diff(hinges))] }""",
}
RANKS = {
    "row_number": "(x = seq_len(.N)) rank(x, 'keep', 'first')",
    "min_rank": "(x) rank(x, 'keep', 'min')",
    "dense_rank": "(x) rank(x, 'keep', 'dense')",
    "frank": "(x, na.last = TRUE, ties.method = 'average') rank(x, na.last, ties.method)",
    "percent_rank": "(x) (min_rank(x) - 1) / (sum(!is.na(x)) - 1)",
    "cume_dist": "(x) rank(x, 'keep', 'max') / sum(!is.na(x))",
    "ecdf_at": """(x, at) {
        known <- na.omit(x); both <- rank(c(known, at), 'keep', 'max')
        (both[-seq_along(known)] - rank(at, 'keep', 'max')) / length(known) }""",
    # The larger bins come first.
    "ntile": """(x = seq_len(.N), n) {
        place <- row_number(x) - 1; size <- sum(!is.na(x))
        small <- size %/% n; in_large <- size %% n * (small + 1)
        later <- size %% n + (place - in_large) %/% max(small, 1)
        1 + ifelse(place < in_large, place %/% (small + 1), later) }""",
    "cummean": "(x) cumsum(x) / seq_along(x)",
    "cumany": """(x) ifelse(cumsum(x & !is.na(x)) > 0, TRUE,
        ifelse(cumsum(is.na(x)) > 0, NA, FALSE))""",
    "cumall": "(x) !cumany(!x)",
}
SCALES = {
    "scale": """(x, center = TRUE, scale = TRUE) {
        x <- x - (if (isTRUE(center)) mean(x, na.rm = TRUE) else center)
        spread <- sqrt(sum(x^2, na.rm = TRUE) / max(sum(!is.na(x)) - 1, 1))
        x / (if (isTRUE(scale)) spread else if (isFALSE(scale)) 1 else scale) }""",
    "rescale": """(x, to = c(0, 1), from = range(x, finite = TRUE))
        if (diff(from) == 0) 0 * x + mean(to) else (x - from[1]) / diff(from) * diff(to) + to[1]""",
    "squish": "(x, range = c(0, 1)) ifelse(is.finite(x), pmin(pmax(x, range[1]), range[2]), x)",
    # DescTools', in its older and its newer form.
    "Winsorize": """(x, minval = NULL, maxval = NULL, probs = c(0.05, 0.95), na.rm = FALSE,
        type = 7, val = if (length(minval) == 2) minval else quantile(x, probs, TRUE, type = type))
        pmin(pmax(x, if (length(minval)) minval[1] else val[1]),
            if (length(maxval)) maxval else val[2])""",
}
WINDOWS = {
    "rollapply": """(data, width, FUN, ..., fill = NULL, na.pad = FALSE, partial = FALSE,
        align = 'center', by.column = TRUE) {
        if (!(length(width) %in% c(1, length(data))) || length(fill) > 1) stop('one width')
        after <- switch(substr(align, 1, 1), r = 0 * width, c = width %/% 2, l = width - 1)
        least <- if (isFALSE(partial)) width else as.numeric(partial)
        whole <- !is.na(in_windows(data, length, width - 1 - after, after, least))
        found <- in_windows(data, FUN, width - 1 - after, after, least)
        if (length(fill)) replace(found, !whole, fill)
        else if (na.pad) found else found[whole] }""",
    "rollapplyr": """(data, width, FUN, ..., fill = NULL, na.pad = FALSE, partial = FALSE)
        rollapply(data, width, FUN, fill = fill, na.pad = na.pad, partial = partial,
            align = 'right')""",
    **{
        f"roll{name}{end}": f"""(x, k, fill = NULL, na.pad = FALSE, align = '{align}',
        na.rm = FALSE)
        rollapply(x, k, function(v) {name}(v, na.rm = na.rm), fill = fill, na.pad = na.pad,
            align = align)"""
        for name in ("mean", "sum", "max", "median")
        for end, align in (("", "center"), ("r", "right"))
    },
    **{
        f"roll_{name}{end}": f"""(x, n = 1, fill = {fill}, align = '{align}', na.rm = FALSE)
        rollapply(x, n, function(v) {name}(v, na.rm = na.rm), fill = fill, align = align)"""
        for name in ("mean", "sum", "max", "min", "sd")
        for end, align, fill in (("", "center", "NULL"), ("r", "right", "NA"), ("l", "left", "NA"))
    },
    **{
        f"froll{name}": f"""(x, n, fill = NA, algo = 'fast', align = 'right', na.rm = FALSE,
        adaptive = FALSE)
        rollapply(x, n, function(v) {name}(v, na.rm = na.rm), fill = fill, align = align)"""
        for name in ("mean", "sum")
    },
    "frollapply": """(x, n, FUN, ..., fill = NA, align = 'right')
        rollapply(x, n, FUN, fill = fill, align = align)""",
    "slide_dbl slide_vec": """(.x, .f, ..., .before = 0, .after = 0,
        .complete = FALSE) {
        k <- seq_along(.x)
        whole <- (k > .before | .before == Inf) & (k + .after <= length(k) | .after == Inf)
        replace(in_windows(.x, .f, .before, .after, 0), .complete & !whole, NA) }""",
    "na.locf0": "(object, fromLast = FALSE, maxgap = Inf) na.locf(object, FALSE, fromLast, maxgap)",
    "nafill": """(x, type = 'const', fill = NA) coalesce(
        switch(type, const = x, locf = fill(x), nocb = fill(x, 'up')), fill)""",
    "na.aggregate": "(object) coalesce(object, mean(object, na.rm = TRUE))",
    "Delt": """(x1, k = 1, type = 'arithmetic')
        if (type == 'log') log(x1 / lag(x1, k)) else x1 / lag(x1, k) - 1""",
    "rle_lengths": "(x) unname(table(rleid(x, cumsum(is.na(x)))))",
    "rle_values": "(x) x[!duplicated(rleid(x, cumsum(is.na(x))))]",
    "sequence": "(nvec) unlist(lapply(nvec, seq_len))",
}
OF_COLLAPSE = {
    "flag": """(x, n = 1, g = rep(1, length(x)), t = rowid(g)) panel_lag(x, n, g, t)""",
    "fdiff": """(x, n = 1, diff = 1, g = rep(1, length(x)), t = rowid(g))
        if (diff == 1) x - flag(x, n, g, t) else stop('first differences only')""",
    "fbetween": """(x, g = rep(1, length(x)))
        ave(x, match(g, g), FUN = function(v) 0 * v + mean(v, na.rm = TRUE))""",
    "fwithin": "(x, g = rep(1, length(x))) x - fbetween(x, g)",
}
FACTORS = {
    "factor_codes": """(x, keeps_levels) if (keeps_levels && is.factor(x)) as.numeric(x)
        else dense_rank(if (is.numeric(x)) ifelse(x == trunc(x), x, signif(x, 15)) else x)""",
    "nlevels": "(x) length(levels(x))",
    "fct_rev": "(f) fct_relevel(f, rev(levels(as.factor(f))))",
    "fct_infreq": "(f) fct_relevel(f, names(sort(-table(f))))",
    "reorder": """(x, X, FUN = function(v) mean(v), ..., decreasing = FALSE)
        fct_relevel(x, names(sort(tapply(X, x, FUN), decreasing, TRUE)))""",
    "fct_reorder": """(f, x, .fun = function(v) median(v, TRUE), ..., .desc = FALSE)
        fct_relevel(f, names(sort(tapply(x, f, .fun), .desc, TRUE)))""",
    "fct_lump_n fct_lump": """(f, n, other_level = 'Other') {
        place <- min_rank(-sign(n) * table(f))
        fct_other(f, names(table(f))[place <= abs(n)], other_level = other_level) }""",
    "revalue": "(x, replace, warn_missing = TRUE) mapvalues(x, names(replace), replace)",
    "cut_number": """(x, n, labels = NULL, right = TRUE)
        cut(x, quantile(x, seq(0, 1, length.out = n + 1), TRUE), labels, TRUE, right)""",
}
TEXT = {
    "grep": """(pattern, x, ignore.case = FALSE, perl = FALSE, value = FALSE, fixed = FALSE,
        invert = FALSE) {
        found <- which(grepl(pattern, x, ignore.case, perl, fixed) != invert & !is.na(x))
        if (value) as.vector(x[found]) else unname(found) }""",
    "%like%": "(vector, pattern) grepl(pattern, vector)",
    "str_which": "(string, pattern, negate = FALSE) which(str_detect(string, pattern, negate))",
    "str_subset": "(string, pattern, negate = FALSE) string[str_which(string, pattern, negate)]",
    "str_split_fixed": "(string, pattern, n) str_split(string, pattern, n, TRUE)",
    "str_replace_na": "(string, replacement = 'NA') coalesce(as.character(string), replacement)",
    "toString": "(x) paste(x, collapse = ', ')",
    "nzchar": "(x) is.na(x) | nchar(x) > 0",
}
DATES = {
    "week": "(x) (yday(x) - 1) %/% 7 + 1",
    "leap_year": """(date) {
        y <- if (is.numeric(date)) date else year(date)
        y %% 4 == 0 & (y %% 100 != 0 | y %% 400 == 0) }""",
    "ISOdate": """(year, month, day)
        as.POSIXct(as.numeric(make_date(year, month, day)) * 86400 + 43200)""",
}
