using MathNet.Numerics.LinearAlgebra;
using Zbo;
using Zbo.Problems;

// A kernel classifier learns to read digits, and Zbo tunes it in 100 fits. Its error rate is a staircase with wide plateaus.
const int Rows = 200, HeldOut = 400;
var data = Dataset.Digits().Shuffled(1);
var (pixels, digits) = (data.Features.SubMatrix(0, Rows + HeldOut, 0, 64), data.Targets);
var components = pixels * pixels.TransposeThisAndMultiply(pixels).Evd(Symmetricity.Symmetric).EigenVectors;
var wanted = Matrix<double>.Build.Dense(Rows, 10, (row, digit) => digits[row] == digit ? 1 : 0);

// The follower's solver. x is the kernel's sharpness, the ridge and the number of principal components; y is the digits read.
double[] Read(ReadOnlySpan<double> x)
{
    var (sharpness, ridge, count) = (x[0], x[1], (int)x[2]);
    var kept = components.SubMatrix(0, Rows + HeldOut, 64 - count, count);
    var (products, squares) = (kept.TransposeAndMultiply(kept.SubMatrix(0, Rows, 0, count)), kept.PointwisePower(2).RowSums());
    var kernel = products.MapIndexed((i, j, product) => Math.Exp(-sharpness * (squares[i] + squares[j] - (2 * product))), Zeros.Include);
    var weights = (kernel.SubMatrix(0, Rows, 0, Rows) + Matrix<double>.Build.DenseDiagonal(Rows, ridge)).Cholesky().Solve(wanted);
    return [.. (kernel.SubMatrix(Rows, HeldOut, 0, Rows) * weights).EnumerateRows().Select(scores => (double)scores.MaximumIndex())];
}

var problem = BilevelProblem.FromSolver(
    upper: (x, y, seed) => y.ToArray().Where((read, row) => read != digits[Rows + row]).Count() / (double)HeldOut,
    solver: (x, warmStart, seed) => Read(x),
    startX: [0.1, 1, 5],
    startY: new double[HeldOut]) with
{
    XSet = FeasibleSet.Box([1e-7, 1e-6, 2], [1, 100, 64]),
    XLogarithmic = [true, true, false],
    XInteger = [false, false, true],
    XNames = ["sharpness", "ridge", "components"],
    UpperNoise = NoiseKind.None,
    LowerNoise = NoiseKind.None,
};

var result = Bilevel.Solve(problem, new SolveOptions { MaxResponses = 100 });
Console.WriteLine(result);
Console.WriteLine($"The share of held-out digits that are misread falls from {result.History[0].UpperValue:P1} to {result.UpperValue:P1}.");
return result.UpperValue < result.History[0].UpperValue / 2 ? 0 : 1;
