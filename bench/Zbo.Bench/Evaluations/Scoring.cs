using Zbo.Comparisons;
using Zbo.Problems;

namespace Zbo.Bench;

internal static class Scoring
{
    public static double Median(IEnumerable<double> values) => Comparison.QuantileOf(values, 0.5);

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
