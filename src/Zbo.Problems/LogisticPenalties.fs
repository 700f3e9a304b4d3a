namespace Zbo.Problems

open Zbo.Core

/// One log-penalty for each feature of a logistic regression. The follower fits weights y to the training data with
/// penalty ½Σ exp(xⱼ)·yⱼ², and the leader scores them on the validation data. Positive targets are one class.
[<Sealed>]
type LogisticPenalties
    /// The problem of fitting the training data, and scoring the fit on the validation data.
    (training: Dataset, validation: Dataset) =
    /// A weak pull on x, so that a penalty that does not matter has a best value.
    [<Literal>]
    let Pull = 1e-4

    let size = training.Rows[0].Length
    do
        if validation.Rows[0].Length <> size then
            invalidArg (nameof validation) "The two data sets have different features."

    let signed (data: Dataset) : float[][] =
        Array.map2 (fun label -> Vec.scale (if label > 0.0 then 1.0 else -1.0)) data.Labels data.Rows
    let fitted, scored = signed training, signed validation
    let columns = Array.transpose fitted

    let loss (rows: float[][]) (y: float[]) : float =
        rows
        |> Array.averageBy (fun row -> let margin = Vec.dot row y in max -margin 0.0 + log (1.0 + exp -(abs margin)))

    let wrongness (rows: float[][]) (y: float[]) : float[] = [|
        for margin in Matrices.times rows y -> 1.0 / (1.0 + exp margin)
    |]

    let lossSlope (rows: float[][]) (y: float[]) : float[] =
        Vec.scale (-1.0 / float rows.Length) (Matrices.transposeTimes rows (wrongness rows y))

    let upper (x: float[]) (y: float[]) : float = loss scored y + Pull * Vec.dot x x

    let lower (x: float[]) (y: float[]) : float =
        loss fitted y + 0.5 * Vec.dot (Array.map exp x) (Vec.multiply y y)

    let solveHessian (x: float[]) (y: float[]) : float[] -> float[] =
        let weights = wrongness fitted y |> Array.map (fun p -> p * (1.0 - p) / float fitted.Length)
        Matrices.solver (Matrices.gram columns weights (fun j -> exp x[j]))

    let respond (x: float[]) : float[] =
        let rec newton (left: int) (y: float[]) =
            let step = solveHessian x y (Vec.add (lossSlope fitted y) (Vec.multiply (Array.map exp x) y))
            let next = Vec.addScaled y (-1.0 / max 1.0 (Vec.norm step)) step
            if left = 0 || Vec.norm step < 1e-11 then next else newton (left - 1) next
        newton 200 (Vec.zeros size)

    let gradient (x: float[]) : float[] =
        let y = respond x
        solveHessian x y (lossSlope scored y)
        |> Array.mapi (fun j w -> 2.0 * Pull * x[j] - w * exp x[j] * y[j])

    /// The problem, from x = 0 and with each entry of x in [−6, 4].
    member val Ready: ReadyProblem =
        ReadyProblem {
            Title = $"logistic penalties {size}x{size}"
            Stated = {
                Problem.from (Vec.zeros size) (Vec.zeros size) with
                    XRegion = Within { Min = Array.create size -6.0; Max = Array.create size 4.0 }
            }
            UpperCost = Definition.objective (fun x y _ -> upper x y)
            LowerCost = Definition.objective (fun x y _ -> lower x y)
            Response = respond
            Psi = fun x -> upper x (respond x)
            Gradient = gradient
            Least = None
        }

    /// The logistic loss on some data of the weights that are fitted exactly with the log-penalties x.
    member _.Loss(data: Dataset, x: seq<float>) : float =
        loss (signed data) (respond (Array.ofSeq x))

    /// The breast cancer data, standardised and split at random into 150 training, 219 validation and 200 test rows.
    static member BreastCancerSplit(seed: int) : struct (Dataset * Dataset * Dataset) =
        let all = Dataset.BreastCancer().Shuffled seed
        let scaled = all.StandardisedBy(all.Slice(0, 150))
        struct (scaled.Slice(0, 150), scaled.Slice(150, 219), scaled.Slice(369, 200))
