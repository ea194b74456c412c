"""Questions asked of a result. Like solving, they stay off polars' thread pool."""
