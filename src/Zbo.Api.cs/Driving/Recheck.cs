namespace Zbo;

/// <summary>Asks the black box again for replies that a checkpoint holds, since the model may have been edited.</summary>
/// <param name="batch">Carries the calls.</param>
/// <param name="turn">A number that no other resume of the run has had.</param>
/// <param name="evaluate">Makes a batch's calls. False if the run was stopped first.</param>
internal sealed class Recheck(EvaluationBatch batch, long turn, Func<EvaluationBatch, bool> evaluate)
{
    private const int MostCalls = 4;

    // Ids below 0 mark these calls. They differ from one resume to the next, so that an evaluator that keeps replies by id makes them anew.
    private long number = -MostCalls * (2 + turn);

    /// <summary>Whether the model has changed. Null if the run was stopped before that was known.</summary>
    /// <exception cref="CheckpointException">The black box fails where it once answered.</exception>
    public bool? HasChanged(IReadOnlyList<CompletedEvaluation> stored, BilevelResult known)
    {
        if (Ask(stored) is not { } first)
        {
            return null;
        }

        var doubtful = stored.Zip(first).Where(pair => Differs(pair.First, [pair.Second], known)).Take(MostCalls - stored.Count).ToList();
        if (Ask([.. doubtful.Select(pair => pair.First)]) is not { } second)
        {
            return null;
        }

        var changed = doubtful.Zip(second, (pair, again) => (Old: pair.First, Now: new[] { pair.Second, again }.Where(IsFinite).ToArray())).ToList();
        return changed.Find(one => one.Now.Length == 0).Old is { } lost
            ? throw new CheckpointException($"The black box now fails on the {lost.Point.Level.ToString().ToLowerInvariant()} level at x = [{Summary.Vector(lost.Point.X, null)}], "
                + "where the checkpoint holds a reply. Mend the model and run again, or name a new checkpoint.")
            : changed.Exists(one => Differs(one.Old, one.Now, known));
    }

    private static bool IsFinite(IReadOnlyList<double> reply) => reply.All(double.IsFinite);

    private static bool Differs(CompletedEvaluation old, IReadOnlyList<double>[] now, BilevelResult known)
    {
        var level = old.Point.Level;
        var noise = level == Level.Upper ? known.UpperNoise : level == Level.Lower ? known.LowerNoise : null;
        var explained = noise is { Kind: NoiseKind.Fresh, Size: > 0 } ? Core.Recheck.Deviations * noise.Size : (double?)null;
        return Core.Recheck.differs(CoreAdapter.ToCore(level), CoreAdapter.Option(explained), [.. old.Values], [.. now.Select(reply => reply.ToArray())]);
    }

    private IReadOnlyList<double>[]? Ask(IReadOnlyList<CompletedEvaluation> stored)
    {
        Core.Point[] points = [.. stored.Select(one => new Core.Point(CoreAdapter.ToCore(one.Point.Level), [.. one.Point.X], [.. one.Point.Y], one.Point.Seed))];
        batch.Reset(Core.BatchModule.ofPoints(points), number, 0, null);
        number += points.Length;
        return points.Length == 0 || evaluate(batch) ? [.. Enumerable.Range(0, points.Length).Select(place => batch.Completed(place).Values)] : null;
    }
}
