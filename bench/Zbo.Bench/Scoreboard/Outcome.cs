using System.Globalization;
using Zbo.Comparisons;

namespace Zbo.Bench;

/// <summary>How one run of the scoreboard went.</summary>
/// <param name="Suite">The entry's suite.</param>
/// <param name="Name">The entry's name.</param>
/// <param name="ToTarget">The evaluations after which the answer stayed within the target, or infinity.</param>
/// <param name="ToStop">The evaluations that the run took.</param>
/// <param name="Untruth">What the result said that is not so, or nothing.</param>
/// <param name="Trace">A hash of every point that the run asked for, in order.</param>
internal sealed record Outcome(string Suite, string Name, double ToTarget, long ToStop, string Untruth, string Trace)
{
    // "Converged" is untrue beyond this share of the start's gap, and an interval beyond so many margins and a thousandth of that gap.
    private const double LargestConvergedGap = 1e-2, Margins = 3;

    public bool IsSolved => double.IsFinite(ToTarget);

    public static Outcome Of(Entry entry)
    {
        var stated = entry.State();
        var fall = stated.Psi([.. stated.Problem.StartX]) - stated.Best;
        var (score, trace) = (new Score(stated.Target), new System.IO.Hashing.XxHash3());
        void See(long evaluations, IReadOnlyList<double> x) => score.See(evaluations, (stated.Psi([.. x]) - stated.Best) / fall);
        var result = Bilevel.Solve(stated.Problem, stated.Options with
        {
            Seed = 1,
            OnProgress = now => See(now.Evaluations, now.X),

            // An id holds a hash of the point's level, seed and every bit of x and y.
            OnEvaluation = made => trace.Append(BitConverter.GetBytes(made.Point.Id)),
        });
        See(result.Evaluations, result.X);
        return new(entry.Suite, entry.Name, score.ToTarget, result.Evaluations, UntruthIn(result, stated, fall), $"{trace.GetCurrentHashAsUInt64():x16}");
    }

    public static Outcome Parse(string line)
    {
        var cells = line.Split('\t');
        return new(cells[0], cells[1], double.Parse(cells[2], CultureInfo.InvariantCulture), long.Parse(cells[3], CultureInfo.InvariantCulture), cells[4], cells[5]);
    }

    public override string ToString() => string.Create(CultureInfo.InvariantCulture, $"{Suite}\t{Name}\t{ToTarget}\t{ToStop}\t{Untruth}\t{Trace}");

    private static string UntruthIn(BilevelResult result, Statement stated, double fall)
    {
        double[] x = [.. result.X];
        var psi = stated.Psi(x);
        return result.StopReason is StopReason.Infeasible or StopReason.Diverged ? result.StopReason.ToString().ToLowerInvariant()
            : result.StopReason == StopReason.Converged && (psi - (stated.BestNear?.Invoke(x) ?? stated.Best)) / fall > LargestConvergedGap ? "converged"
            : Math.Abs(result.UpperValue - psi) > (Margins * result.UpperValueMargin) + (1e-3 * Math.Abs(fall)) ? "interval"
            : "";
    }
}
