-- All the rows of one warehouse are on one worker, and each worker has the items.

select create_reference_table('items');
select create_distributed_table('warehouses', 'id');
select create_distributed_table(name, 'warehouse_id', colocate_with => 'warehouses')
from unnest(array['districts', 'customers', 'payments', 'orders', 'new_orders', 'stocks', 'order_lines']) as name;
