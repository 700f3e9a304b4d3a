using MathNet.Numerics;
using Zbo.Reports;

namespace Zbo.Bench;

/// <summary>
/// The paper's headline: evaluations until ‖∇ψ‖² ≤ ε, against the dimension and against 1/ε. The parameters scale as
/// the theorems say, and each method takes the best of the same constants in front.
/// </summary>
internal sealed class Rates(Cache cache, bool isQuick)
{
    private static readonly string[] Methods = ["penalty", "hessian"];

    private readonly long limit = isQuick ? 300_000 : 60_000_000;

    public void Draw(Action<string, Plot> save)
    {
        double[] sizes = isQuick ? [4, 8, 16] : [4, 8, 12, 16, 24, 32, 64, 128, 256];
        double[] precisions = isQuick ? [2, 4, 8] : [2, 4, 8, 16, 32, 64];
        Console.WriteLine("\n| Against | Method | Reached | Fitted exponent | The paper's |\n|---|---|---|--:|--:|");
        save("rate-dimension", Figure("d = n + m", "At ε = 0.5", sizes, 5, ["1", "3"], (method, d) => Cost(method, (int)d / 2, 0.5)));
        save("rate-precision", Figure("1/ε", "At n = m = 2", precisions, 4, ["2", "2"], (method, precision) => Cost(method, 2, 1 / precision)));
    }

    private static Plot Figure(string label, string title, double[] places, int affordable, string[] claimed, Func<string, double, double> cost)
    {
        Curve Line(string method, int index)
        {
            // Algorithm 2's next point would take as long as all the rest.
            double[] costs = [.. places.Take(method == "hessian" ? affordable : places.Length).Select(place => cost(method, place)).TakeWhile(double.IsFinite)];
            var reached = places[..costs.Length];
            var exponent = costs.Length > 1 ? Fit.Line([.. reached.Select(place => Math.Log(place))], [.. costs.Select(value => Math.Log(value))]).B : double.NaN;
            Console.WriteLine($"| {label} | {method} | {(costs.Length == 0 ? "none" : $"{reached[0]} to {reached[^1]}")} | {exponent:F2} | {claimed[index]} |");
            return new(method, reached, costs);
        }

        return new(title, label, "evaluations", [.. Methods.Select(Line)]) { LogX = true, LogY = true };
    }

    /// <summary>
    /// ψ(x) = ½‖x − e‖² + ½‖x − 2e‖² for a unit vector e, with seeded noise of variance 1 in the whole of each gradient.
    /// No constant of it changes with the size, so the dimension's own cost is what is left.
    /// </summary>
    private static BilevelProblem Problem(int size)
    {
        var (unit, tilt) = (1 / Math.Sqrt(size), new double[size]);
        double Half(ReadOnlySpan<double> v, ReadOnlySpan<double> centre, double shift, int seed)
        {
            Core.Gaussian.fill(Core.KeyModule.ofSeed(seed), tilt);
            var sum = 0.0;
            for (var i = 0; i < v.Length; i++)
            {
                var miss = v[i] - (centre.IsEmpty ? shift * unit : centre[i]);
                sum += (0.5 * miss * miss) + (unit * tilt[i] * v[i]);
            }

            return sum;
        }

        return new((x, y, seed) => Half(x, [], 1, seed) + Half(y, [], 2, ~seed), (x, y, seed) => Half(y, x, 0, seed), new double[size], new double[size]);
    }

    private static BilevelMethod Scaled(string method, int size, double epsilon, double constant)
    {
        var (step, inverse) = (Math.Min(0.5, constant * epsilon) / (size + 4), Math.Min(0.5, constant * epsilon) / ((size + 4) * Math.Pow((2 * size) + 2, 2)));
        PaperMethod paper = method == "penalty"
            ? Listing.Penalty with { Penalty = 4 / Math.Sqrt(epsilon) }
            : Listing.Hessian with { InverseStep = inverse, InverseIterations = Math.Min(1e8, 1 / inverse) };
        return paper with { OuterStep = 0.1, InnerStep = step, InnerIterations = 1 / step, BatchSize = (method == "hessian" ? 24 : 1) / step, Answer = AnswerKind.Last };
    }

    private double Cost(string method, int size, double epsilon) => cache.Rows(
        $"rate {method} {size} {epsilon} {limit}",
        () => [[new double[] { 1, 4 }.Aggregate(double.PositiveInfinity, (best, constant) => Math.Min(best, Scoring.Median(
            Enumerable.Range(1, 3).AsParallel().Select(seed => Run(Scaled(method, size, epsilon, constant), size, epsilon, seed, (long)Math.Min(limit, best))))))]])[0][0];

    /// <summary>The measure is the theorems': the mean of ‖∇ψ‖² over all iterates so far.</summary>
    private static double Run(BilevelMethod method, int size, double epsilon, int seed, long budget)
    {
        var (cost, sum) = (double.PositiveInfinity, 0.0);
        using var reached = new CancellationTokenSource();
        void See(SolveProgress now)
        {
            var squared = now.X.Sum(entry => Math.Pow((2 * entry) - (3 / Math.Sqrt(size)), 2));
            sum += squared;
            if (sum / (now.Iteration + 1) <= epsilon)
            {
                cost = Math.Min(cost, now.Evaluations);
                reached.Cancel();
            }
        }

        Bilevel.Solve(Problem(size), new SolveOptions { Method = method, Seed = seed, MaxEvaluations = budget, OnProgress = See }, reached.Token);
        return cost;
    }
}
