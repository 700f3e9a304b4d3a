namespace Zbo;

/// <summary>Awaits up to a number of evaluations at once.</summary>
internal sealed class AsyncEvaluator(AsyncObjective upper, AsyncObjective lower, int workers) : IEvaluator
{
    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation)
    {
        var reader = batch.NewReader();
        var (next, hasThrown) = (0, false);

        bool TryTake(out int index, out Evaluation point)
        {
            lock (reader)
            {
                index = next++;
                var isTaken = index < batch.Count && !hasThrown && !cancellation.IsCancellationRequested;
                point = isTaken ? CoreAdapter.Copy(batch.Begin(reader, index)) : null!;
                return isTaken;
            }
        }

        async Task Work()
        {
            try
            {
                while (TryTake(out var index, out var point))
                {
                    var cost = point.Level == Level.Upper ? upper : lower;
                    batch.Report(index, await cost(point.X, point.Y, point.Seed, batch.Abort).ConfigureAwait(false));
                }
            }
            catch
            {
                hasThrown = true;
                throw;
            }
        }

        // Started on the pool, so that a caller's synchronisation context is not waiting for itself.
        Task.WhenAll(Enumerable.Range(0, Math.Min(workers, batch.Count)).Select(_ => Task.Run(Work, CancellationToken.None))).GetAwaiter().GetResult();
    }
}
