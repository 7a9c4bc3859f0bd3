"""A simulated fleet of routers and switches, port by port, with faults whose causes are known. It is not public.

Times are Unix seconds. Rates are per second, and speeds are in bits per second.
"""
