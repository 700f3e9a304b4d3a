using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Evaluates on the calling thread.</summary>
internal sealed class SerialEvaluator(BilevelProblem problem) : IEvaluator
{
    private readonly (Objective Upper, Objective Lower)? costs = problem.HasLongReplies ? null : problem.Functions.Plain;

    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation) => Evaluate(batch, batch.NewReader(), 0, batch.Count, cancellation);

    public void Evaluate(EvaluationBatch batch, FSharpFunc<int, Core.Point> reader, int start, int end, CancellationToken cancellation)
    {
        for (var index = start; index < end && !cancellation.IsCancellationRequested; index++)
        {
            var point = batch.Begin(reader, index);
            double[]? reply = null;
            var cost = EvaluationBatch.Lost;
            try
            {
                if (costs is var (upper, lower))
                {
                    cost = (point.Level.IsUpper ? upper : lower)(point.X, point.Y, point.Seed);
                }
                else
                {
                    var level = CoreAdapter.FromCore(point.Level);
                    reply = problem.Functions.Reply(level, point.X, point.Y, point.Seed, problem.ReplyLength(level));
                }
            }
            catch (Exception error) when (batch.IsFailure(error))
            {
                // The call stays lost.
            }

            if (reply is null)
            {
                batch.Record(index, cost);
            }
            else
            {
                batch.ReportReply(index, reply);
            }
        }
    }
}
