using System.Runtime.ExceptionServices;

namespace Zbo;

/// <summary>Awaits up to a number of evaluations at once.</summary>
internal sealed class AsyncEvaluator(BilevelProblem problem, int workers) : IEvaluator
{
    // How long cancelled costs may take to end. One that ignores its token is then left behind.
    private static readonly TimeSpan Grace = TimeSpan.FromSeconds(0.5);

    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation)
    {
        using var abort = CancellationTokenSource.CreateLinkedTokenSource(batch.Abort);
        var (reader, aborted) = (batch.NewReader(), abort.Token);
        var (next, hasReturned) = (0, false);
        ExceptionDispatchInfo? firstError = null;

        bool TryTake(out int index, out Evaluation point)
        {
            lock (reader)
            {
                index = next++;
                var isTaken = !hasReturned && index < batch.Count && firstError is null && !cancellation.IsCancellationRequested;
                point = isTaken ? batch.BeginCopy(reader, index) : null!;
                return isTaken;
            }
        }

        // The batch is reused once Evaluate returns, so a cost that was left behind must not touch it.
        void UnlessReturned(Action action)
        {
            lock (reader)
            {
                if (!hasReturned)
                {
                    action();
                }
            }
        }

        async Task<IReadOnlyList<double>> Reply(Evaluation point)
        {
            try
            {
                return await problem.Functions.ReplyAsync(point, problem.ReplyLength(point.Level), aborted).ConfigureAwait(false) ?? [];
            }
            catch (Exception error) when (!aborted.IsCancellationRequested && batch.IsFailure(error))
            {
                return [EvaluationBatch.Lost];
            }
        }

        async Task Work()
        {
            try
            {
                while (TryTake(out var index, out var point))
                {
                    var reply = await Reply(point).ConfigureAwait(false);

                    // What a cost returns once it is cancelled may be a partial result.
                    if (!aborted.IsCancellationRequested)
                    {
                        UnlessReturned(() => batch.ReportReply(index, reply));
                    }
                }
            }
            catch (Exception error)
            {
                UnlessReturned(() =>
                {
                    firstError ??= ExceptionDispatchInfo.Capture(error);
                    _ = abort.CancelAsync();
                });
            }
        }

        // Started on the pool, so that a caller's synchronisation context is not waiting for itself.
        var working = Task.WhenAll(Enumerable.Range(0, Math.Min(workers, batch.Count)).Select(_ => Task.Run(Work, CancellationToken.None)));
        try
        {
            working.Wait(aborted);
        }
        catch (OperationCanceledException)
        {
            working.Wait(Grace);
        }

        UnlessReturned(() => hasReturned = true);
        firstError?.Throw();
    }
}
