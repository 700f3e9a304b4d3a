namespace Zbo.Problems

open System
open System.Numerics.Tensors
open Zbo.Core

/// The paper's experiment. x holds the weights of a tanh layer, one row of `hidden` for each feature. The follower
/// fits a linear read-out y to the training data, and the leader scores it on the validation data.
[<AbstractClass; Sealed>]
type HyperRepresentation =
    static member private Embed(row: float[], x: ReadOnlySpan<float>, hidden: Span<float>) : unit =
        hidden.Clear()
        for k in 0 .. row.Length - 1 do
            TensorPrimitives.MultiplyAdd(
                x.Slice(k * hidden.Length, hidden.Length),
                row[k],
                Span.op_Implicit hidden,
                hidden
            )
        TensorPrimitives.Tanh(Span.op_Implicit hidden, hidden)

    /// Half the mean squared error on the rows that a seed draws.
    static member private Sampled
        (data: Dataset, rows: int, x: ReadOnlySpan<float>, y: ReadOnlySpan<float>, seed: int)
        : float =
        let hidden, key = Vec.zeros y.Length, Key.ofSeed seed
        let mutable sum = 0.0
        for draw in 0 .. rows - 1 do
            let i = int (Key.uniform (Key.child draw key) * float data.Rows.Length)
            HyperRepresentation.Embed(data.Rows[i], x, Span hidden)
            TensorPrimitives.Multiply(ReadOnlySpan hidden, y, Span hidden)
            let miss = Array.sum hidden - data.Labels[i]
            sum <- sum + miss * miss
        sum / float (2 * rows)

    /// The problem on the caller's data. A cost uses `rows` rows drawn by its seed, and `ridge` is the paper's γ.
    static member Create
        (training: Dataset, validation: Dataset, hidden: int, rows: int, ridge: float, seed: int)
        : ReadyProblem =
        let features = training.Rows[0].Length
        if validation.Rows[0].Length <> features then
            invalidArg (nameof validation) "The two data sets have different features."
        if hidden < 1 || rows < 1 then
            invalidArg (if hidden < 1 then nameof hidden else nameof rows) "It must be at least 1."
        if not (ridge > 0.0 && ridge < infinity) then
            invalidArg (nameof ridge) "It must be positive and finite."
        let embed (data: Dataset) (x: float[]) =
            data.Rows
            |> Array.map (fun row ->
                let result = Vec.zeros hidden
                HyperRepresentation.Embed(row, ReadOnlySpan x, Span result)
                result)
        let misses (data: Dataset) (layer: float[][]) (y: float[]) =
            Vec.subtract (Matrices.times layer y) data.Labels
        let fit (x: float[]) =
            let layer, share = embed training x, 1.0 / float training.Rows.Length
            let solve =
                Matrices.solver (
                    Matrices.gram (Array.transpose layer) (Array.create layer.Length share) (fun _ -> ridge)
                )
            layer, solve, solve (Vec.scale share (Matrices.transposeTimes layer training.Labels))
        let psi (x: float[]) =
            let _, _, y = fit x
            let errors = misses validation (embed validation x) y
            Vec.dot errors errors / float (2 * errors.Length) + ridge / 2.0 * Vec.dot x x
        // The gradient in x, given the derivative by each row's hidden values.
        let backward (data: Dataset) (layer: float[][]) (byHidden: int -> float[]) =
            let inner =
                layer
                |> Array.mapi (fun i h -> Array.map2 (fun h d -> (1.0 - h * h) * d / float layer.Length) h (byHidden i))
            Array.transpose data.Rows |> Array.collect (Matrices.transposeTimes inner)
        let gradient (x: float[]) =
            let (fitted, solve, y), scored = fit x, embed validation x
            let errors, residuals = misses validation scored y, misses training fitted y
            let w = solve (Vec.scale (1.0 / float errors.Length) (Matrices.transposeTimes scored errors))
            let direct = backward validation scored (fun i -> Vec.scale errors[i] y)
            let indirect =
                backward training fitted (fun i -> Vec.addScaled (Vec.scale residuals[i] w) (Vec.dot fitted[i] w) y)
            Vec.addScaled (Vec.subtract direct indirect) ridge x
        let random (index: int) (size: int) (fanIn: int) =
            Vec.scale (1.0 / sqrt (float fanIn)) (Gaussian.direction size (Key.child index (Key.ofSeed seed)))
        ReadyProblem {
            Title = $"hyper-representation {features * hidden}x{hidden}"
            Stated = Problem.from (random 0 (features * hidden) features) (random 1 hidden hidden)
            UpperCost =
                Zbo.Objective(fun x y seed ->
                    HyperRepresentation.Sampled(validation, rows, x, y, seed)
                    + ridge / 2.0 * TensorPrimitives.SumOfSquares x)
            LowerCost =
                Zbo.Objective(fun x y seed ->
                    HyperRepresentation.Sampled(training, rows, x, y, seed)
                    + ridge / 2.0 * TensorPrimitives.SumOfSquares y)
            Response = fun x -> let _, _, y = fit x in y
            Psi = psi
            Gradient = gradient
            Least = None
        }

    /// The paper's sizes on the digits data: x is 64 × 128, with 500 + 500 rows, 5 rows a sample and γ = 1e-6.
    /// Pixels are scaled to [0, 1], and the target is the digit, centred and scaled.
    static member OnDigits(seed: int) : ReadyProblem =
        let data =
            Dataset.Digits().Shuffled(seed).Map((fun pixel -> pixel / 16.0), fun digit -> (digit - 4.5) / sqrt 8.25)
        HyperRepresentation.Create(data.Slice(0, 500), data.Slice(500, 500), 128, 5, 1e-6, seed)
