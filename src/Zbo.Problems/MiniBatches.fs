namespace Zbo.Problems

open Zbo.Core

/// Hyperparameters of a least-squares fit, where one call sees only the few rows that its seed draws. With `rows` = 0
/// it sees all of them, and there is no noise.
[<AbstractClass; Sealed>]
type MiniBatches =
    /// The mean of weight·residual²/2 over the rows that a seed draws.
    static member private Loss(data: Dataset, rows: int, weight: int -> float, y: float[], key: Key) : float =
        let count = if rows = 0 then data.Rows.Length else rows
        let mutable sum = 0.0
        for draw in 0 .. count - 1 do
            let i = if rows = 0 then draw else int (Key.uniform (Key.child draw key) * float data.Rows.Length)
            let residual = Vec.dot data.Rows[i] y - data.Labels[i]
            sum <- sum + weight i * residual * residual
        sum / float (2 * count)

    /// The follower minimises the weighted loss plus ½Σ penaltyⱼ·yⱼ², and the leader the loss on the validation data.
    /// `slope` gives ∇ψ from x, the follower's answer and the adjoint.
    static member private Build
        (
            title: string,
            data: Dataset * Dataset,
            rows: int,
            stated: Problem,
            terms: (float[] -> int -> float) * (float[] -> int -> float),
            slope: float[] -> float[] -> float[] -> float[]
        ) : ReadyProblem =
        let (training, validation), (weight, penalty) = data, terms
        if rows < 0 then
            invalidArg (nameof rows) "It must not be negative."
        if validation.Rows[0].Length <> training.Rows[0].Length then
            invalidArg (nameof validation) "The two data sets have different features."
        let columns, size = Array.transpose training.Rows, float training.Rows.Length
        let fit (x: float[]) =
            let weights = Array.init training.Rows.Length (fun i -> weight x i / size)
            let solve = Matrices.solver (Matrices.gram columns weights (penalty x))
            solve, solve (Matrices.transposeTimes training.Rows (Vec.multiply weights training.Labels))
        let score (rows: int) (y: float[]) (seed: int) =
            MiniBatches.Loss(validation, rows, (fun _ -> 1.0), y, Key.child 0 (Key.ofSeed seed))
        let lower (x: float[]) (y: float[]) (seed: int) =
            MiniBatches.Loss(training, rows, weight x, y, Key.child 1 (Key.ofSeed seed))
            + Array.sum (y |> Array.mapi (fun j w -> penalty x j * w * w)) / 2.0
        let gradient (x: float[]) =
            let solve, y = fit x
            let residuals = Vec.subtract (Matrices.times validation.Rows y) validation.Labels
            slope
                x
                y
                (solve (Vec.scale (1.0 / float residuals.Length) (Matrices.transposeTimes validation.Rows residuals)))
        ReadyProblem {
            Title =
                $"{title} {stated.StartX.Length}x{stated.StartY.Length}"
                + (if rows = 0 then "" else $", batches of {rows}")
            Stated = stated
            UpperCost = Definition.objective (fun _ y seed -> score rows y seed)
            LowerCost = Definition.objective lower
            Response = fit >> snd
            Psi = fun x -> score 0 (snd (fit x)) 0
            Gradient = gradient
            Least = None
        }

    static member private Boxed(size: int, start: float, low: float, high: float, features: int) : Problem = {
        Problem.from (Array.create size start) (Vec.zeros features) with
            XRegion = Within { Min = Array.create size low; Max = Array.create size high }
    }

    /// One log-penalty in [−8, 4] for each of some groups of consecutive features, from a start of 2.
    static member RidgePenalties(training: Dataset, validation: Dataset, groups: int, rows: int) : ReadyProblem =
        let features = training.Rows[0].Length
        if groups < 1 || groups > features then
            invalidArg (nameof groups) $"It must be from 1 to the {features} features."
        let group (j: int) = j * groups / features
        let slope (x: float[]) (y: float[]) (w: float[]) =
            x
            |> Array.mapi (fun k log ->
                -exp log * Array.sum (y |> Array.mapi (fun j weight -> if group j = k then w[j] * weight else 0.0)))
        let terms = (fun _ _ -> 1.0), (fun (x: float[]) j -> exp x[group j])
        MiniBatches.Build(
            "ridge penalties",
            (training, validation),
            rows,
            MiniBatches.Boxed(groups, 2.0, -8.0, 4.0, features),
            terms,
            slope
        )

    /// One weight in [0, 1] for each training row, from a start of 1, so that rows with wrong targets can be dropped.
    static member RowWeights(training: Dataset, validation: Dataset, ridge: float, rows: int) : ReadyProblem =
        if not (ridge > 0.0 && ridge < infinity) then
            invalidArg (nameof ridge) "It must be positive and finite."
        let count = training.Rows.Length
        let slope (_: float[]) (y: float[]) (w: float[]) =
            Array.map2
                (fun row label -> -Vec.dot row w * (Vec.dot row y - label) / float count)
                training.Rows
                training.Labels
        let terms = (fun (x: float[]) i -> x[i]), (fun _ _ -> ridge)
        MiniBatches.Build(
            "row weights",
            (training, validation),
            rows,
            MiniBatches.Boxed(count, 1.0, 0.0, 1.0, training.Rows[0].Length),
            terms,
            slope
        )

    /// Eight penalties, one for each row of pixels, for a regression of the digit on 150 images, scored on 600.
    static member OnDigits(rows: int, seed: int) : ReadyProblem =
        let data =
            Dataset.Digits().Shuffled(seed).Map((fun pixel -> pixel / 8.0 - 0.6), fun digit -> (digit - 4.5) / 3.0)
        MiniBatches.RidgePenalties(data.Slice(0, 150), data.Slice(150, 600), 8, rows)

    /// Weights for 100 rows of the breast cancer data, of which 25 have the wrong class, scored on 400.
    static member OnBreastCancer(rows: int, seed: int) : ReadyProblem =
        let all = Dataset.BreastCancer().Shuffled seed
        let data = all.StandardisedBy(all).Map(id, fun label -> if label > 0.0 then 1.0 else -1.0)
        let clean = data.Slice(0, 100)
        let training =
            Dataset(clean.Features, clean.Targets |> Seq.mapi (fun i label -> if i < 25 then -label else label))
        MiniBatches.RowWeights(training, data.Slice(100, 400), 0.1, rows)
