using System.Diagnostics;
using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace Zbo.Bench;

/// <summary>The solver's own time for an iteration under constraints, by size.</summary>
internal static class ConstrainedTime
{
    public static IEnumerable<string> Table()
    {
        yield return "| n + m | Constraints | Iterations | Evaluations | Ends | Seconds an iteration: mean | Longest | Peak MB |\n|---|--:|--:|--:|---|--:|--:|--:|";
        Measure(10, 20, 0);
        foreach (var (size, constraints, curvature) in new[] { (10, 20, 0.02), (50, 100, 0.0), (50, 100, 0.02), (100, 400, 0.0), (100, 400, 0.02) })
        {
            yield return Measure(size, constraints, curvature);
        }
    }

    /// <summary>Dense random quadratics. Four constraints in five are the follower's, and all depend on x and y.</summary>
    private static string Measure(int size, int constraints, double curvature)
    {
        var normal = new Normal(0, 1 / Math.Sqrt(size), new Random(1));
        Matrix<double> Random(int rows, int columns) => Matrix<double>.Build.Random(rows, columns, normal);
        var (ofUpper, ofLower) = (Random(constraints / 5, 2 * size), Random(constraints - (constraints / 5), 2 * size));
        var (wish, response, metric) = (Random(2 * size, 1).Column(0) * Math.Sqrt(size), Random(size, size), Random(size, size) + (2 * Matrix<double>.Build.DenseIdentity(size)));
        var outside = new Stopwatch();
        ConstrainedObjective Level(Func<Vector<double>, double> cost, Matrix<double> rows) => (x, y, seed, values) =>
        {
            outside.Start();
            var point = Vector<double>.Build.Dense([.. x, .. y]);
            (rows * point).Map(value => value + (curvature * value * value) - 0.5).AsArray().CopyTo(values);
            var value = cost(point);
            outside.Stop();
            return value;
        };
        var box = FeasibleSet.Box(Enumerable.Repeat(-2.0, size), Enumerable.Repeat(2.0, size));
        var problem = new BilevelProblem(new double[size], new double[size]) { XSet = box, YSet = box, UpperConstraints = new(ofUpper.RowCount), LowerConstraints = new(ofLower.RowCount) }
            .WithConstrainedCosts(
                Level(z => Math.Pow((z - wish).L2Norm(), 2), ofUpper),
                Level(z => Math.Pow((metric * (z.SubVector(size, size) - (2 * response * z.SubVector(0, size)))).L2Norm(), 2), ofLower));
        var clock = Stopwatch.StartNew();
        List<double> marks = [];
        var result = Bilevel.Solve(problem, new SolveOptions { OnProgress = _ => marks.Add((clock.Elapsed - outside.Elapsed).TotalSeconds) });
        var seconds = marks.Zip(marks.Skip(1), (before, after) => after - before).ToList();
        return $"| {size} + {size} | {constraints}, {(curvature > 0 ? "curved" : "linear")} | {result.Iterations} | {result.Evaluations:N0} | {result.StopReason.ToString().ToLowerInvariant()} | {seconds.Average():F2} | {seconds.Max():F2} | {Process.GetCurrentProcess().PeakWorkingSet64 / 1e6:N0} |";
    }
}
