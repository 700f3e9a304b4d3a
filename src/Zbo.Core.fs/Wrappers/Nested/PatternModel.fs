/// Quadratic models of a level's outputs in y, from points at which every integer is whole. Most followers with integers
/// are linear or quadratic programs, and these models then are exact.
[<RequireQualifiedAccess>]
module internal Zbo.Core.PatternModel

open Zbo.Core.NestedConstants

/// Up to two other values of a variable, close to one.
let private nodes (one: Variable) (at: float) : float[] =
    let length = Array.head (Scales.suggested [| at |] (Variable.box [| one |])) / SqpConstants.WholeBox
    [| 1.0; -1.0; 2.0; -2.0 |]
    |> Array.map (fun by -> if one.Takes.IsReal then at + by * length else Variable.moved one at by)
    |> Array.filter (fun value -> one.Least <= value && value <= one.Most)
    |> Array.except [ at ]
    |> Array.truncate 2

/// A y at random that differs from another in every variable that can move.
let distant (query: Query) (y: float[]) : float[] =
    Admissible.scattered query.Own 1.0 query.Whole.Key
    |> Array.mapi (fun i own -> if own = y[i] then defaultArg (Array.tryLast (nodes query.Own[i] own)) own else own)

let private valuesAfter (step: float[]) (models: Quadratic[]) : float[] =
    models
    |> Array.map (fun one ->
        one.Output + Vec.dot step (Vec.addScaled one.Gradient 0.5 (Quadratic.times one.Hessian step)))

/// The models that the axes give, with some cross terms. A curvature that rounding explains is none.
let private along (centre: float[]) (axes: (float * float[])[][]) (cross: int -> int -> int -> float) : Quadratic[] =
    centre
    |> Array.mapi (fun k value ->
        let parabola (found: (float * float[])[]) : Parabola =
            match found |> Array.map (fun (by, outputs) -> by, outputs[k] - value) with
            | [| near; far |] -> Parabola.through near far
            | [| by, rise |] -> { Parabola.unmeasured with Slope = rise / by }
            | _ -> Parabola.unmeasured
        let parabolas, steps =
            Array.map parabola axes, axes |> Array.map (Array.tryHead >> Option.fold (fun _ -> fst) 0.0)
        let size =
            axes |> Array.fold (Array.fold (fun most (_, outputs) -> max most (abs outputs[k]))) (abs value)
        let entry (i: int) (j: int) =
            let own = if i = j then parabolas[i].Curvature else cross k (min i j) (max i j)
            if abs (own * steps[i] * steps[j]) > Tied * size then own else 0.0
        let hessian = Array.init axes.Length (fun i -> Array.init axes.Length (entry i))
        {
            Output = value
            Gradient = parabolas |> Array.map _.Slope
            Hessian = if Quadratic.largest hessian > 0.0 then hessian else [||]
        })

/// The models around a y, and whether they predict a point far away. Cross terms are measured only if the earlier ones do
/// not. None if an evaluation fails.
let measure
    (query: Query)
    (level: Level)
    (earlier: Quadratic[] option)
    (y: float[])
    : Ask<(Quadratic[] * bool) option> =
    let values, read =
        Array.map2 nodes query.Own y,
        Knowledge.read query level >> Ask.map (Some >> Option.filter (Array.forall Vec.isFinite))
    let far = distant query y
    let pairs = [|
        for j in 0 .. y.Length - 1 do
            for i in 0 .. j - 1 do
                if values[i].Length * values[j].Length > 0 then
                    i, j
    |]
    attempt {
        let! centre = read [| y |] |> Attempt.map Array.head
        and! replies =
            Attempt.all (values |> Array.mapi (fun i -> Array.map (fun own -> Array.updateAt i own y) >> read))
        and! atFar = Knowledge.read query level [| far |] |> Ask.map Array.tryHead
        let axes = replies |> Array.mapi (fun i -> Array.mapi (fun k outputs -> values[i][k] - y[i], outputs))
        let judged (models: Quadratic[]) =
            let step = Vec.subtract far y
            let isRight (model: Quadratic) (predicted: float) (actual: float) =
                abs (predicted - actual)
                <= Rounding * (abs actual + abs model.Output + Vec.norm (Vec.multiply model.Gradient step))
            models, not (Array.contains false (Array.map3 isRight models (valuesAfter step models) atFar))
        let remembered (k: int) (i: int) (j: int) =
            earlier
            |> Option.filter (fun own -> not (Quadratic.isLinear own[k]))
            |> Option.fold (fun _ own -> own[k].Hessian[i][j]) 0.0
        match judged (along centre axes remembered) with
        | found when snd found -> return found
        | _ ->
            let! corners =
                read (
                    pairs
                    |> Array.map (fun (i, j) -> y |> Array.updateAt i values[i].[0] |> Array.updateAt j values[j].[0])
                )
            let byPair = Map(Array.zip pairs corners)
            let measured (k: int) (i: int) (j: int) =
                byPair.TryFind(i, j)
                |> Option.fold
                    (fun _ corner ->
                        let (byI, atI), (byJ, atJ) = axes[i][0], axes[j][0]
                        (corner[k] - atI[k] - atJ[k] + centre[k]) / (byI * byJ))
                    0.0
            return judged (along centre axes measured)
    }

/// A step with its real variables where the models, with their constraints linearised, are least.
let private settled (query: Query) (models: Quadratic[], centre: float[]) (step: float[]) : float[] =
    let free, counts = Dense.indicesOf (query.Own |> Array.map _.Takes.IsReal), query.Whole.Layout.OfLower
    let there, room =
        Array.map (Quadratic.move step) models, Box.around (Vec.add centre step) (Variable.box query.Own)
    let rows (some: Quadratic[]) = [|
        for one in some do
            let normal = Dense.pick free one.Gradient
            if Vec.largest normal > 0.0 then
                {
                    Normal = Vec.scale (1.0 / Vec.norm normal) normal
                    Offset = one.Output / Vec.norm normal
                }
    |]
    let unit = Quadratic.span there[0] + Dense.Tiny
    {
        Square = Dense.block free (Quadratic.sum step.Length [ 1.0 / unit, there[0].Hessian ])
        Linear = Vec.scale (1.0 / unit) (Dense.pick free there[0].Gradient)
        Zeros = rows there[1 + counts.Inequalities ..]
        Limits =
            Array.append
                (rows there[1 .. counts.Inequalities])
                (Qp.ofBox free.Length { Min = Dense.pick free room.Min; Max = Dense.pick free room.Max })
    }
    |> Qp.solve (abs >> max SqpConstants.Proximal)
    |> Option.fold (fun _ found -> Vec.add step (Dense.scatter step.Length free found.Minimiser)) step

/// A level's outputs at a y, by its models around a centre.
let at (models: Quadratic[], centre: float[]) (y: float[]) : float[] =
    valuesAfter (Vec.subtract y centre) models

/// What the follower's models around a centre make of the integers of a y.
let predict (query: Query) (models: Quadratic[], centre: float[]) : float[] -> Answered =
    let isMixed, box = Lattice.isMixed query.Own centre, Variable.box query.Own
    let slack =
        models
        |> Array.mapi (fun k one -> if k = 0 then 0.0 else Rounding * (abs one.Output + Quadratic.span one))
    fun y ->
        let own =
            if isMixed then
                Box.clamp
                    (Variable.holding query.Own y)
                    (Box.advance box centre (settled query (models, centre) (Vec.subtract y centre)))
            else
                y
        let outputs = at (models, centre) own
        {
            Taken = own
            Outputs = outputs
            Shortfall =
                Knowledge.shortfall
                    query
                    Lower
                    (Array.map2 (fun value least -> if abs value <= least then 0.0 else value) outputs slack)
        }

/// Of some y without real variables, those that the models give no more than a tie's cost above the best feasible one.
/// Only their constraints are read, which is what takes the time.
let cheapest (query: Query) (known: Knowledge) (models: Quadratic[], centre: float[]) (ys: float[][]) : float[][] =
    let costs, sorted, read =
        ys |> Array.map (at (models[..0], centre) >> Array.head), Array.copy ys, predict query (models, centre)
    System.Array.Sort(costs, sorted)
    match sorted |> Seq.map read |> Seq.tryFind (fun one -> one.Shortfall = 0.0) with
    | Some best ->
        let most = Knowledge.level query known [| best; { best with Outputs = [| Array.last costs |] } |]
        sorted[.. max 1 (Array.findIndexBack ((>=) most) costs)]
    | None -> sorted
