"""The user's data, of whatever library, as a `Table` of values or a `Source` of partitions. It knows no model."""
