using MathNet.Numerics.LinearAlgebra;
using Zbo;
using Zbo.Problems;

// A kernel classifier learns to read digits, and Zbo chooses its kernel and settings in 100 fits. Its error rate is a staircase with wide plateaus.
const int Rows = 200, HeldOut = 400;
var data = Dataset.Digits().Shuffled(1);
var (pixels, digits) = (data.Features.SubMatrix(0, Rows + HeldOut, 0, 64), data.Targets);
var components = pixels * pixels.TransposeThisAndMultiply(pixels).Evd(Symmetricity.Symmetric).EigenVectors;
var wanted = Matrix<double>.Build.Dense(Rows, 10, (row, digit) => digits[row] == digit ? 1 : 0);

Variable[] settings =
[
    Variable.Choice("kernel", "linear", "polynomial", "gaussian"),
    Variable.Integer("degree", 2, 6).When("kernel", "polynomial"),
    Variable.Listed("offset", 0, 0.1, 1, 10).When("kernel", "polynomial"),
    Variable.Real("sharpness", 1e-2, 1e3).Logarithmic().When("kernel", "gaussian"),
    Variable.Real("ridge", 1e-6, 100).Logarithmic().StartingAt(1),
    Variable.Integer("components", 2, 64).StartingAt(5),
];

// The follower's solver fits the classifier on so many principal components. y is the digits that it reads.
double[] Read(NamedValues x)
{
    var count = (int)x["components"];
    var kept = components.SubMatrix(0, Rows + HeldOut, 64 - count, count).NormalizeRows(2);
    var cosines = kept.TransposeAndMultiply(kept.SubMatrix(0, Rows, 0, count));
    var kernel = x.Choice("kernel") switch
    {
        "polynomial" => ((cosines + x["offset"]) / (1 + x["offset"])).PointwisePower(x["degree"]),
        "gaussian" => (x["sharpness"] * (cosines - 1)).PointwiseExp(),
        _ => cosines,
    };
    var weights = (kernel.SubMatrix(0, Rows, 0, Rows) + Matrix<double>.Build.DenseDiagonal(Rows, x["ridge"])).Cholesky().Solve(wanted);
    return [.. (kernel.SubMatrix(Rows, HeldOut, 0, Rows) * weights).EnumerateRows().Select(scores => (double)scores.MaximumIndex())];
}

var problem = BilevelProblem.FromVariables(settings, startY: new double[HeldOut]).WithNamedSolver(
    upper: (x, y, seed) => y.ToArray().Where((read, row) => read != digits[Rows + row]).Count() / (double)HeldOut,
    solver: (x, warmStart, seed) => Read(x)) with
{
    UpperNoise = NoiseKind.None,
    LowerNoise = NoiseKind.None,
};

var result = Bilevel.Solve(problem, new SolveOptions { MaxResponses = 100 });
Console.WriteLine(result);
Console.WriteLine($"The share of held-out digits that are misread falls from {result.History[0].UpperValue:P1} to {result.UpperValue:P1}.");
return result.UpperValue < result.History[0].UpperValue / 2 ? 0 : 1;
