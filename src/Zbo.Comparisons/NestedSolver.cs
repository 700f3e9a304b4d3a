using MathNet.Numerics.LinearAlgebra;
using MathNet.Numerics.Optimization;

namespace Zbo.Comparisons;

/// <summary>What people do without Zbo: MathNet's BFGS on finite differences, nested in itself and warm-started. It takes two costs and boxes.</summary>
/// <param name="OuterStep">The step of differences in x, in the variables' own units.</param>
/// <param name="InnerStep">The same in y.</param>
/// <param name="InnerTolerance">The length of the follower's gradient at which its solve ends.</param>
/// <param name="Samples">Each value is the mean over so many fixed seeds.</param>
public sealed record NestedSolver(double OuterStep = 1e-3, double InnerStep = 1e-7, double InnerTolerance = 1e-5, int Samples = 1)
{
    internal string Solve(BilevelProblem problem, int seed, long maxEvaluations, AnswerListener tell)
    {
        var (xBox, yBox) = (Bounds(problem, Level.Upper), Bounds(problem, Level.Lower));
        var random = new Random(seed);
        int[] seeds = [.. Enumerable.Range(0, Samples).Select(_ => random.Next())];
        var (spent, best, bestX, warm) = (0L, double.PositiveInfinity, problem.StartX.ToArray(), problem.StartY.ToArray());
        var ending = StopReason.Stalled;
        double Stop(StopReason reason)
        {
            ending = reason;
            throw new OperationCanceledException();
        }

        double Mean(Objective cost, bool isMaximised, double[] x, double[] y)
        {
            if (spent + Samples > maxEvaluations)
            {
                Stop(StopReason.EvaluationLimit);
            }

            spent += Samples;
            return (isMaximised ? -1 : 1) * seeds.Average(scenario => cost(x, y, scenario));
        }

        double Psi(double[] x)
        {
            var y = Minimise(y => Mean(problem.Lower!, problem.MaximiseLower, x, y), warm, yBox, InnerStep, InnerTolerance);
            var value = Mean(problem.Upper!, problem.MaximiseUpper, x, y);
            if (value < best)
            {
                (best, bestX, warm) = (value, x, y);
            }

            return tell(spent, bestX) ? value : Stop(StopReason.Cancelled);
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
            // MathNet's solvers can be stopped in no other way.
        }

        tell(spent, bestX);
        return ending.ToString();
    }

    private (double[] Min, double[] Max) Bounds(BilevelProblem problem, Level level)
    {
        var (core, set) = (CoreAdapter.ToCore(problem), problem.SetOf(level));
        var (layout, variables) = (new Replies(problem).Layout, CoreAdapter.VariablesOf(problem, core));
        if (problem.Upper is null || problem.IsWorstCase || problem.Follower == FollowerKind.Solver || Core.LayoutModule.hasConstraints(layout) || !(core.XRegion.IsWithin || core.XRegion.IsEverywhere)
            || Core.VariablesModule.hasIntegers(variables) || Core.VariablesModule.isNested(layout, variables))
        {
            throw new ArgumentException("The nested solver takes two plain costs of real variables, and boxes alone.");
        }

        ArgumentOutOfRangeException.ThrowIfLessThan(Samples, 1);
        var box = set.Bounds ?? Core.BoxModule.unbounded(level == Level.Upper ? core.StartX.Length : core.StartY.Length);
        return (box.Min, box.Max);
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
