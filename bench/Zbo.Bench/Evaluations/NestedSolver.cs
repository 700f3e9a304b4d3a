using MathNet.Numerics.LinearAlgebra;
using MathNet.Numerics.Optimization;

namespace Zbo.Bench;

/// <summary>
/// What people do without Zbo: MathNet's BFGS on finite differences, nested in itself and warm-started. Each value is
/// the mean over a fixed set of seeds. The steps are those of the differences, in the variables' own units.
/// </summary>
internal sealed record NestedSolver(double OuterStep, double InnerStep, double InnerTolerance, int Samples)
{
    /// <summary>Solves until <paramref name="goOn"/>, told the evaluations and the best x so far, says no.</summary>
    public void Solve(BilevelProblem problem, (double[] Min, double[] Max) xBox, (double[] Min, double[] Max) yBox, int seed, Func<long, double[], bool> goOn)
    {
        var random = new Random(seed);
        int[] seeds = [.. Enumerable.Range(0, Samples).Select(_ => random.Next())];
        var (spent, best, bestX, warm) = (0L, double.PositiveInfinity, problem.StartX.ToArray(), problem.StartY.ToArray());
        double Mean(Objective cost, double[] x, double[] y)
        {
            spent += Samples;
            return seeds.Average(scenario => cost(x, y, scenario));
        }

        double Psi(double[] x)
        {
            var y = Minimise(y => Mean(problem.Lower!, x, y), warm, yBox, InnerStep, InnerTolerance);
            var value = Mean(problem.Upper!, x, y);
            if (value < best)
            {
                (best, bestX, warm) = (value, x, y);
            }

            return goOn(spent, bestX) ? value : throw new OperationCanceledException();
        }

        try
        {
            // MathNet gives up when a line search fails, and a restart often gets further.
            for (var before = double.NaN; before != best;)
            {
                before = best;
                Minimise(Psi, bestX, xBox, OuterStep, 1e-12);
            }
        }
        catch (OperationCanceledException)
        {
            // The caller has seen enough.
        }
    }

    private static double[] Minimise(Func<double[], double> cost, double[] start, (double[] Min, double[] Max) box, double step, double tolerance)
    {
        var (least, best) = (double.PositiveInfinity, start);
        double[] Clamped(IEnumerable<double> point) => [.. point.Select((value, i) => Math.Clamp(value, box.Min[i], box.Max[i]))];
        (double, Vector<double>) WithGradient(Vector<double> point)
        {
            var at = point.All(double.IsFinite) ? Clamped(point) : throw new ArithmeticException();
            var value = cost(at);
            (least, best) = value < least ? (value, at) : (least, best);
            double Slope(int i)
            {
                // Wide steps are for noise, and need both sides.
                var (ahead, behind) = (at.ToArray(), at.ToArray());
                ahead[i] = Math.Min(at[i] + step, box.Max[i]);
                behind[i] = step >= 0.1 || ahead[i] == at[i] ? Math.Max(at[i] - step, box.Min[i]) : at[i];
                return ((ahead[i] == at[i] ? value : cost(ahead)) - (behind[i] == at[i] ? value : cost(behind))) / (ahead[i] - behind[i]);
            }

            return (value, Vector<double>.Build.Dense(at.Length, Slope));
        }

        try
        {
            var (objective, from) = (ObjectiveFunction.Gradient(WithGradient), Vector<double>.Build.DenseOfArray(start));
            _ = box.Min.Concat(box.Max).Any(double.IsFinite)
                ? new BfgsBMinimizer(tolerance, tolerance, tolerance * tolerance, 200).FindMinimum(objective, Finite(box.Min), Finite(box.Max), from)
                : new BfgsMinimizer(tolerance, tolerance, tolerance * tolerance, 200).FindMinimum(objective, from);
        }
        catch (Exception error) when (error is OptimizationException or ArgumentException or ArithmeticException)
        {
            // The best point seen still stands.
        }

        return best;
    }

    private static Vector<double> Finite(double[] bounds) => Vector<double>.Build.Dense([.. bounds.Select(bound => Math.Clamp(bound, -1e9, 1e9))]);
}
