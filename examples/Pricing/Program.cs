using Zbo;

// A seller sets three prices. Buyers answer with the amounts that suit them best, and never less than none.
double[] unitCost = [1, 2, 3], worth = [6, 8, 3.5];

double MinusProfit(ReadOnlySpan<double> prices, ReadOnlySpan<double> amounts, int seed)
{
    var profit = 0.0;
    for (var good = 0; good < prices.Length; good++)
    {
        profit += (prices[good] - unitCost[good]) * amounts[good];
    }

    return -profit;
}

double BuyersCost(ReadOnlySpan<double> prices, ReadOnlySpan<double> amounts, int seed)
{
    var (cost, total) = (0.0, 0.0);
    for (var good = 0; good < prices.Length; good++)
    {
        cost += ((prices[good] - worth[good]) * amounts[good]) + (0.5 * amounts[good] * amounts[good]);
        total += amounts[good];
    }

    return cost + (0.1 * total * total);
}

var problem = new BilevelProblem(MinusProfit, BuyersCost, startX: [2, 3, 4], startY: [1, 1, 1])
{
    XSet = FeasibleSet.Box(unitCost, [10, 4.5, 10]),
    YSet = FeasibleSet.Box([0, 0, 0], [20, 20, 20]),
    XNames = ["tea", "coffee", "cocoa"],
    YNames = ["tea sold", "coffee sold", "cocoa sold"],
};

var result = Bilevel.Solve(problem);
Console.WriteLine(result);

var slope = Bilevel.Hypergradient(problem, result.X).Hypergradient![1];
Console.WriteLine($"Raising the cap on coffee would gain {-slope:F2} for each unit of price.");
return result.StopReason == StopReason.Converged ? 0 : 1;
