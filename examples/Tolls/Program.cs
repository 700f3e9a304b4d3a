using Tolls;
using Zbo;
using Zbo.Comparisons;

// The city sets tolls to cut travel time. Drivers answer with the routes that suit each of them, in a simulation.
const int Budget = 30_000, NestedBudget = 300_000;
var network = new RoadNetwork(rows: 3, columns: 3, seed: 4);
var (tolls, roads) = (network.Tolled.Length, network.Roads.Length);
static double[] All(int count, double value) => [.. Enumerable.Repeat(value, count)];
var problem = new BilevelProblem(network.TravelTime, network.Imbalance, startX: All(tolls, 0), startY: All(roads, 0.3))
{
    XSet = FeasibleSet.Box(0, 15),
    YSet = FeasibleSet.Box(0, 1),
};

var result = Bilevel.Solve(problem, new SolveOptions { MaxEvaluations = Budget, Seed = 1 });
var (before, after) = (network.TrueTravelTime(problem.StartX), network.TrueTravelTime(result.X));
Console.WriteLine($"{roads} roads, {tolls} of them tolled. Tolls: {string.Join(", ", result.X.Select(toll => $"{toll:F1}"))}.");
Console.WriteLine($"Total travel time for 1,000 drivers: {1000 * before:N0} minutes before, {1000 * after:N0} after.");

// Each solver is scored by the evaluations after which it keeps 90% of that saving.
double Cost(IEnumerable<(long Evaluations, IEnumerable<double> X)> answers) => answers
    .Reverse()
    .TakeWhile(answer => network.TrueTravelTime(answer.X) <= after + (0.1 * (before - after)))
    .Aggregate(double.PositiveInfinity, (_, answer) => answer.Evaluations);

double NestedCost(NestedSolver nest)
{
    List<(long, IEnumerable<double>)> answers = [];
    Contender.Of(nest).Run(problem, seed: 1, NestedBudget, tell: (spent, x) =>
    {
        if (answers.Count == 0 || answers[^1].Item2 != x)
        {
            answers.Add((spent, x));
        }

        return true;
    });
    return Cost(answers);
}

var nests =
    from samples in new[] { 1, 4, 16 }
    from outer in new[] { 0.3, 1 }
    from inner in new[] { 0.02, 0.1 }
    select new NestedSolver(outer, inner, InnerTolerance: 1e-3, samples);
var (own, nested) = (Cost(result.History.Select(point => (point.Evaluations, point.X.AsEnumerable()))), nests.AsParallel().Min(NestedCost));
Console.WriteLine($"Zbo's run took {result.Evaluations:N0} evaluations, and ended as {result.StopReason}.");
Console.WriteLine($"In hindsight, evaluations to keep 90% of the saving: Zbo {own:N0}; the best of {nests.Count()} nested solvers "
    + (double.IsFinite(nested) ? $"{nested:N0}." : $"more than {NestedBudget:N0}."));
return after < before ? 0 : 1;
