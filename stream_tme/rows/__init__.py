"""From records to rows: fields, numbers, times, alignment and transforms."""
