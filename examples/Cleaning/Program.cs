// Finding wrong labels. A classifier tells odd handwritten digits from even ones, and 300 of its 1,000 training labels
// are flipped. The leader gives each row a weight, the follower trains on mini-batches, and only loss values are seen.
using Zbo;
using Zbo.Problems;

const int Rows = 1000, Wrong = 300, HeldOut = 500, Batch = 50;
const double Ridge = 1e-3;

// A row is its pixels times its label of 1 or -1, so a positive score is a right answer.
var digits = Dataset.Digits().Shuffled(1);
var signed = digits.Features.ToRowArrays()
    .Select((pixels, i) => (Pixels: pixels, Label: (digits.Targets[i] % 2 == 1 ? 1 : -1) * (i < Wrong ? -1 : 1)))
    .Select(row => row.Pixels.Select(pixel => (pixel / 16) - 0.3).Append(1).Select(feature => row.Label * feature).ToArray())
    .ToArray();
var (training, validation, test) = (signed[..Rows], signed[Rows..(Rows + HeldOut)], signed[(Rows + HeldOut)..]);

var problem = new BilevelProblem(
    upper: (x, y, seed) => Loss(validation, [], y, seed),
    lower: (x, y, seed) => Loss(training, x, y, seed) + (Ridge / 2 * Score(y, y)),
    startX: new double[Rows],
    startY: new double[training[0].Length]);
var result = Bilevel.Solve(problem, new SolveOptions { MaxEvaluations = 200_000, Seed = 1 });

var suspects = Enumerable.Range(0, Rows).OrderBy(i => result.X[i]).ToList();
Console.WriteLine($"After {result.Evaluations:N0} evaluations ({result.Strategy}):");
foreach (var count in new[] { 100, Wrong })
{
    Console.WriteLine($"  of the {count} rows with the least weight, {suspects.Take(count).Count(i => i < Wrong)} have a flipped label; chance would give {count * Wrong / Rows}.");
}

Console.WriteLine($"  accuracy on {test.Length} unseen images: {Accuracy(new double[Rows]):P1} with equal weights, {Accuracy([.. result.X]):P1} with these.");

static double Sigmoid(double value) => 1 / (1 + Math.Exp(-value));

static double Score(ReadOnlySpan<double> row, ReadOnlySpan<double> y)
{
    var sum = 0.0;
    for (var j = 0; j < y.Length; j++)
    {
        sum += row[j] * y[j];
    }

    return sum;
}

// The seed draws the mini-batch, so two calls with one seed see the same rows.
static double Loss(double[][] rows, ReadOnlySpan<double> logits, ReadOnlySpan<double> y, int seed)
{
    var (random, sum) = (new Random(seed), 0.0);
    for (var draw = 0; draw < Batch; draw++)
    {
        var i = random.Next(rows.Length);
        sum -= (logits.IsEmpty ? 1 : Sigmoid(logits[i])) * Math.Log(Sigmoid(Score(rows[i], y)));
    }

    return sum / Batch;
}

// Trains on all the rows by gradient descent, which the solver never does, to score a set of weights.
double Accuracy(double[] logits)
{
    var y = new double[training[0].Length];
    for (var epoch = 0; epoch < 1000; epoch++)
    {
        double[] pulls = [.. training.Select((row, i) => Sigmoid(logits[i]) * Sigmoid(-Score(row, y)) / Rows)];
        y = [.. y.Select((weight, j) => ((1 - Ridge) * weight) + training.Select((row, i) => pulls[i] * row[j]).Sum())];
    }

    return test.Average(row => Score(row, y) > 0 ? 1.0 : 0.0);
}
