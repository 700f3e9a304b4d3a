namespace Zbo;

/// <summary>Hands a batch to the caller's function, in parts that hold at most a few million numbers.</summary>
internal sealed class BatchEvaluator(Functions functions, int variables) : IEvaluator
{
    private readonly int largestPart = Math.Max(1, 4_000_000 / Math.Max(1, variables));

    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation)
    {
        var reader = batch.NewReader();
        for (var start = 0; start < batch.Count && !cancellation.IsCancellationRequested; start += largestPart)
        {
            Evaluation[] points = [.. Enumerable.Range(start, Math.Min(largestPart, batch.Count - start)).Select(i => batch.BeginCopy(reader, i))];
            var values = Replies(batch, points);
            if (values?.Count != points.Length)
            {
                throw new InvalidOperationException($"The batch objective was given {points.Length} points, but returned {values?.Count ?? 0} values.");
            }

            for (var i = 0; i < points.Length; i++)
            {
                batch.ReportReply(start + i, values[i]);
            }
        }
    }

    private IReadOnlyList<IReadOnlyList<double>>? Replies(EvaluationBatch batch, Evaluation[] points)
    {
        try
        {
            return functions.Reply(points);
        }
        catch (Exception error) when (batch.IsFailure(error))
        {
            return [.. points.Select(_ => new[] { EvaluationBatch.Lost })];
        }
    }
}
