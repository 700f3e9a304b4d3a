/// Measures a level's mixed second derivatives. A random line through all variables shows how much curvature is still
/// unexplained, so that linear, separable and banded levels cost far less than a full Hessian.
[<RequireQualifiedAccess>]
module internal Zbo.Core.CrossTerms

open Zbo.Core.SqpConstants

/// How much each output changes over a step. NaN if that fails.
let change (domain: Domain) (model: LevelModel) (step: float[]) : Ask<float[]> =
    let values = LevelModel.values model
    (if Vec.largest step > 0.0 then
         LevelModel.evaluate domain model [| Domain.advance domain model.Centre step |]
     else
         Done [| values |])
    |> Ask.map (fun found -> Vec.subtract found[0] values)

/// Each output's parabola along a step, from its changes half of the way and at the end.
let parabolas (atHalf: float[], atEnd: float[]) : Parabola[] =
    Array.map2 (fun half whole -> Parabola.through (0.5, half) (1.0, whole)) atHalf atEnd

/// A block's cross terms by their distance from its diagonal, where variables that belong together tend to lie.
let private bands (rows: int[]) (columns: int[]) : struct (int * int)[] list =
    [
        for a, i in Array.indexed rows do
            for b, j in Array.indexed columns do
                if i < j then
                    abs (a - b), struct (i, j)
    ]
    |> List.groupBy (fun (distance, _) -> System.Numerics.BitOperations.Log2(uint32 (2 * distance)))
    |> List.sortBy fst
    |> List.map (snd >> List.map snd >> Array.ofList)

/// Adds some cross terms to the models, but for those that noise explains.
let private withTerms
    (domain: Domain)
    (arms: Profile[], isCentral: bool)
    (terms: struct (int * int)[])
    (model: LevelModel)
    : Ask<LevelModel> =
    let crossed (noise: float) (output: Quadratic) (entries: float[]) =
        let hessian, nodes = Quadratic.sum (Domain.size domain) [ 1.0, output.Hessian ], arms[0].Parabolas
        for struct (i, j), entry in Array.zip terms entries do
            if Sample.beyondNoise noise 4.0 (entry * nodes[i].Near * nodes[j].Near) <> 0.0 then
                hessian[i][j] <- entry
                hessian[j][i] <- entry
        if Quadratic.largest hessian > 0.0 then { output with Hessian = hessian } else output
    Differences.mixed (LevelModel.surface domain model) arms isCentral terms
    |> Ask.map (fun entries -> {
        model with
            Outputs = Array.map3 crossed (LevelModel.noise domain model) model.Outputs entries
    })

/// Whether the models explain the second difference of a line, given as a weighted sum of lines with their own.
let private explains
    (domain: Domain)
    (share: float)
    (lines: (float * float[] * float[]) list)
    (model: LevelModel)
    : bool =
    let noise = LevelModel.noise domain model
    let isExplained (k: int) (output: Quadratic) =
        let terms (step: float[]) =
            Vec.multiply step (Quadratic.times output.Hessian step)
        let left =
            lines
            |> List.sumBy (fun (weight, step, curvatures) -> weight * (curvatures[k] - Array.sum (terms step)))
        let size = lines |> List.sumBy (fun (_, step, _) -> Vec.norm (terms step))
        abs left <= share * size
        || Sample.beyondNoise noise[k] (LineVariance * float (lines.Length + Domain.size domain)) left = 0.0
    not model.Errors.IsRough && model.Outputs |> Array.mapi isExplained |> Array.forall id

/// Measures cross terms band by band, until the line is explained. The models are no longer exact if some were left to secants.
let measure
    (domain: Domain)
    (isCareful: bool)
    (arms: Profile[])
    (line: float[], curvatures: float[])
    (axes: LevelModel)
    : Ask<LevelModel> =
    let xs, ys =
        Dense.indicesOf (arms[0].Parabolas |> Array.map (fun one -> one.Near <> 0.0))
        |> Array.partition (fun i -> i < domain.Split)
    let isLower, isRough, count = axes.Of.IsLower, axes.Errors.IsRough, xs.Length + ys.Length
    let share, whole = (if axes.IsExact || isCareful then 0.0 else Truncation), [ 1.0, line, curvatures ]
    let own (entries: int[]) =
        let step = Dense.scatter line.Length entries (Dense.pick entries line)
        Ask.both (change domain axes (Vec.scale 0.5 step)) (change domain axes step)
        |> Ask.map (fun changes -> step, parabolas changes |> Array.map _.Curvature)
    let rec fill
        (lines: (float * float[] * float[]) list)
        (allowed: int)
        (left: struct (int * int)[] list)
        (model: LevelModel)
        =
        match left with
        | band :: rest when not (explains domain share lines model) ->
            if band.Length > allowed then
                Done { model with IsExact = false }
            else
                withTerms domain (arms, isCareful && isLower && not axes.IsExact && not isRough) band model
                |> Ask.bind (fill lines (allowed - band.Length) rest)
        | _ -> Done model
    let optional = if isRough || (isCareful && not isLower) then count * count else OptionalTerms * count
    let required = if isLower then count * count else optional
    ask {
        let! inY, inX, across =
            if count * (count - 1) / 2 <= FewTerms || isRough || explains domain share whole axes then
                Done(whole, whole, whole)
            else
                Ask.both (own ys) (own xs)
                |> Ask.map (fun ((y, ofY), (x, ofX)) ->
                    [ 1.0, y, ofY ], [ 1.0, x, ofX ], [ 1.0, line, curvatures; -1.0, y, ofY; -1.0, x, ofX ])
        return!
            fill inY required (bands ys ys) axes
            |> Ask.bind (fill across required (bands xs ys))
            |> Ask.bind (fill inX optional (bands xs xs))
    }
