-- The rows are a migration, so they load exactly once, in the transaction that creates the tables.
INSERT INTO markets (code, name, sentiment) VALUES
  ('NORTH', 'Northern Exchange', 1.05),
  ('SOUTH', 'Southern Exchange', 0.98);
--> statement-breakpoint
INSERT INTO stocks (symbol, price, market_id) VALUES
  ('ACME', 100, 1), ('BOLT', 42.5, 1), ('CRANE', 18.25, 1), ('DOCK', 250, 2), ('EDDY', 7.8, 2);
--> statement-breakpoint
INSERT INTO accounts (owner, balance) VALUES
  ('operations', 1000), ('payroll', 1000), ('research', 1000), ('reserve', 1000);
--> statement-breakpoint
INSERT INTO jobs (task, payload)
SELECT 'send statement', jsonb_build_object('batch', n) FROM generate_series(1, 20) n;
--> statement-breakpoint
COMMENT ON COLUMN markets.sentiment IS 'The factor by which repricing moves a stock of this market.';
--> statement-breakpoint
COMMENT ON COLUMN stocks.symbol IS 'The ticker symbol.';
--> statement-breakpoint
COMMENT ON COLUMN jobs.worker IS 'Who claimed the job.';
