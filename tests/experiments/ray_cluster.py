"""A Ray head without CPUs and one worker node, on loopback. It prints the head's address.

Each line of input kills the worker node and starts another. The end of input ends the cluster.
"""

import sys

from ray.cluster_utils import Cluster

node = {"node_ip_address": "127.0.0.1", "object_store_memory": 100 * 2**20}
prompt = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 4,
}
head = {"num_cpus": 0, "include_dashboard": False, "no_monitor": True, "temp_dir": sys.argv[1]}
cluster = Cluster(initialize_head=True, head_node_args=node | head | {"_system_config": prompt})
try:
    worker = cluster.add_node(num_cpus=1, **node)
    print("address", cluster.address, flush=True)
    for _ in sys.stdin:
        cluster.remove_node(worker, allow_graceful=False)
        worker = cluster.add_node(num_cpus=1, **node)
finally:
    cluster.shutdown()
