"""Finding the hours of a feed that is readable but wrong, before anything is fitted, tested or scored on them."""
