from mubridge_train.pools.pool import Person, Pool
from mubridge_train.pools.pool_file import load_pool, open_pool, save_pool

__all__ = ["Person", "Pool", "load_pool", "open_pool", "save_pool"]
