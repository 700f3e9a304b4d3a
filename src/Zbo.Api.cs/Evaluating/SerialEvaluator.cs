using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Evaluates on the calling thread.</summary>
internal sealed class SerialEvaluator(Objective upper, Objective lower) : IEvaluator
{
    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation) => Evaluate(batch, batch.NewReader(), 0, batch.Count, cancellation);

    public void Evaluate(EvaluationBatch batch, FSharpFunc<int, Core.Point> reader, int start, int end, CancellationToken cancellation)
    {
        for (var index = start; index < end && !cancellation.IsCancellationRequested; index++)
        {
            var point = batch.Begin(reader, index);
            batch.Record(index, (point.Level.IsUpper ? upper : lower)(point.X, point.Y, point.Seed));
        }
    }
}
