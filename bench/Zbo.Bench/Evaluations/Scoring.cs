using Zbo.Problems;

namespace Zbo.Bench;

internal sealed class Watcher(Action<SolveProgress> onIteration) : IProgress<SolveProgress>
{
    public void Report(SolveProgress value) => onIteration(value);
}

/// <summary>Follows a run's answers, to find the evaluations after which they stay within the target.</summary>
internal sealed class Score(Func<IEnumerable<double>, double> relativeGap, double target, long limit)
{
    public Score(ReadyProblem problem, double target, long limit)
        : this(problem.RelativeGap, target, limit)
    {
    }

    public double Cost { get; private set; } = double.PositiveInfinity;

    /// <summary>The answer has held for as long again as it took to reach, or the run has no hope left.</summary>
    public bool IsSettled { get; private set; }

    public void See(long evaluations, IEnumerable<double> x)
    {
        var gap = relativeGap(x);
        Cost = gap <= target ? Math.Min(Cost, evaluations) : double.PositiveInfinity;
        IsSettled = double.IsFinite(Cost) ? evaluations > 2 * Cost : evaluations > limit || (evaluations > limit / 3 && !(gap < 0.3));
    }
}

internal static class Scoring
{
    public static double Median(IEnumerable<double> values) => values.Order().ToArray() is var sorted ? sorted[sorted.Length / 2] : 0;

    /// <summary>The cost of a run that is stopped as soon as its score is settled.</summary>
    public static double Cost(ReadyProblem problem, double target, BilevelMethod method, int seed, long limit)
    {
        var (score, next) = (new Score(problem, target, limit), 0.0);
        using var settled = new CancellationTokenSource();
        void See(SolveProgress now)
        {
            if (now.Evaluations >= next)
            {
                next = now.Evaluations * 1.03;
                score.See(now.Evaluations, now.X);
            }

            if (score.IsSettled)
            {
                settled.Cancel();
            }
        }

        Bilevel.Solve(problem.Problem, new SolveOptions { Method = method, Seed = seed, MaxEvaluations = 2 * limit, Progress = new Watcher(See) }, settled.Token);
        return score.Cost;
    }

    /// <summary>The best of some settings, chosen in hindsight on the first seed, and its median cost over all the seeds.</summary>
    public static double Tuned<T>(IEnumerable<T> settings, int[] seeds, long limit, Func<T, int, long, double> cost)
    {
        var (best, record) = (default(T), double.PositiveInfinity);
        foreach (var setting in settings)
        {
            if (cost(setting, seeds[0], (long)Math.Min(limit, record)) is var found && found < record)
            {
                (best, record) = (setting, found);
            }
        }

        return double.IsFinite(record) ? Median(seeds.Skip(1).Select(seed => cost(best!, seed, limit)).Append(record)) : record;
    }

    /// <summary>Where exact gradients lead from a point. With bounds on y, ψ can have several minima.</summary>
    public static double[] Descend(ReadyProblem problem, double[] x)
    {
        var (step, psi, slope) = (1e-3, problem.Psi(x), problem.Gradient(x));
        for (var trial = 0; trial < 2000 && step > 1e-12; trial++)
        {
            var next = Core.RegionModule.descend(problem.CoreProblem.XRegion, step, x, slope);
            var value = problem.Psi(next);
            (x, psi, slope, step) = value < psi ? (next, value, problem.Gradient(next), 1.5 * step) : (x, psi, slope, step / 2);
        }

        return x;
    }

    public static double GeometricMean(IEnumerable<double> values) => Math.Exp(values.Select(value => Math.Log(value)).DefaultIfEmpty(double.NaN).Average());

    public static string Show(double cost) => double.IsFinite(cost) ? $"{cost:N0}" : "unsolved";
}
