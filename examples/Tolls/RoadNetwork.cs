using System.Collections.Concurrent;

namespace Tolls;

/// <summary>A one-way road whose time rises in proportion to its traffic.</summary>
internal sealed record Road(int From, int To, double FreeMinutes, double MinutesPerShare);

/// <summary>
/// A generated grid of roads that all drivers cross from corner to corner. Traffic is a share of all drivers, and
/// tolls are in minutes that a driver would pay to avoid.
/// </summary>
internal sealed class RoadNetwork
{
    private const int SimulatedDrivers = 50;

    // How far drivers' perceptions of a route differ, in minutes.
    private const double Taste = 1.5;

    private readonly int[][] routes;

    // Many calls meet the same drivers, and drawing them takes most of a call's time.
    private readonly ConcurrentDictionary<int, double[][]> drivers = [];

    public RoadNetwork(int rows, int columns, int seed)
    {
        var random = new Random(seed);
        Road Connect(int from, int to)
        {
            // Short roads are narrow, so that selfish drivers crowd onto them.
            var isNarrow = random.NextDouble() < 0.4;
            return new(from, to, (isNarrow ? 1 : 6) + (2 * random.NextDouble()), isNarrow ? 14 : 3);
        }

        var nodes = Enumerable.Range(0, rows * columns).ToList();
        Roads =
        [
            .. nodes.Where(node => node % columns < columns - 1).Select(node => Connect(node, node + 1)),
            .. nodes.Where(node => node + columns < nodes.Count).Select(node => Connect(node, node + columns)),
        ];
        IEnumerable<int[]> RoutesFrom(int node) => node == nodes[^1]
            ? [[]]
            : Roads.Index().Where(road => road.Item.From == node).SelectMany(road => RoutesFrom(road.Item.To).Select(rest => (int[])[road.Index, .. rest]));
        routes = [.. RoutesFrom(0)];
        Tolled = [.. Enumerable.Range(0, Roads.Length).Where(road => Roads[road].MinutesPerShare > 10)];
    }

    public Road[] Roads { get; }

    /// <summary>The roads that may carry a toll: the narrow ones.</summary>
    public int[] Tolled { get; }

    /// <summary>The leader's cost: the mean travel time of a driver, when the roads carry this traffic.</summary>
    public double TravelTime(ReadOnlySpan<double> tolls, ReadOnlySpan<double> traffic, int seed)
    {
        var total = 0.0;
        for (var road = 0; road < Roads.Length; road++)
        {
            total += traffic[road] * Minutes(road, traffic[road]);
        }

        return total;
    }

    /// <summary>
    /// The follower's cost: Sheffi and Powell's function, whose minimum is the traffic that reproduces itself. Each
    /// simulated driver draws a taste for every route and takes the one that seems best. That choice has no gradient.
    /// </summary>
    public double Imbalance(ReadOnlySpan<double> tolls, ReadOnlySpan<double> traffic, int seed)
    {
        var (costs, total) = (RouteCosts(tolls, traffic), 0.0);
        foreach (var tastes in drivers.GetOrAdd(seed, DrawTastes))
        {
            var best = double.PositiveInfinity;
            for (var route = 0; route < routes.Length; route++)
            {
                best = Math.Min(best, costs[route] + tastes[route]);
            }

            total -= best / SimulatedDrivers;
        }

        for (var road = 0; road < Roads.Length; road++)
        {
            total += 0.5 * Roads[road].MinutesPerShare * traffic[road] * traffic[road];
        }

        return total;
    }

    /// <summary>The true travel time under some tolls, to score answers by. These tastes make the choice shares a logit.</summary>
    public double TrueTravelTime(IEnumerable<double> givenTolls)
    {
        var (tolls, traffic) = (givenTolls.ToArray(), new double[Roads.Length]);
        for (var round = 0; round < 400; round++)
        {
            double[] weights = [.. RouteCosts(tolls, traffic).Select(cost => Math.Exp(-cost / Taste))];
            for (var road = 0; road < Roads.Length; road++)
            {
                var share = routes.Zip(weights).Where(route => route.First.Contains(road)).Sum(route => route.Second) / weights.Sum();
                traffic[road] += 0.08 * (share - traffic[road]);
            }
        }

        return TravelTime(tolls, traffic, 0);
    }

    private double[][] DrawTastes(int seed)
    {
        var random = new Random(seed);
        double Draw() => Taste * Math.Log(-Math.Log(1e-12 + (random.NextDouble() * (1 - 2e-12))));
        return [.. Enumerable.Range(0, SimulatedDrivers).Select(_ => Array.ConvertAll(routes, _ => Draw()))];
    }

    private double Minutes(int road, double share) => Roads[road].FreeMinutes + (Roads[road].MinutesPerShare * share);

    private double[] RouteCosts(ReadOnlySpan<double> tolls, ReadOnlySpan<double> traffic)
    {
        var roadCosts = new double[Roads.Length];
        for (var road = 0; road < Roads.Length; road++)
        {
            roadCosts[road] = Minutes(road, traffic[road]) + (Array.IndexOf(Tolled, road) is >= 0 and var toll ? tolls[toll] : 0);
        }

        return [.. routes.Select(route => route.Sum(road => roadCosts[road]))];
    }
}
