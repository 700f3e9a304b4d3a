/// Stating a model by the names of its variables. The functions of `Model` add all else to it.
[<RequireQualifiedAccess>]
module Zbo.Core.ByName

let private flagged (variables: Variable[]) : Variable[] * bool[] * bool[] =
    variables, Array.map _.Takes.IsInteger variables, Array.map _.IsLogarithmic variables

/// A model of the leader's and the follower's variables, with no costs yet. Throws an ArgumentException that names the
/// first variable that is wrong.
let model (x: seq<Variable>) (y: seq<Variable>) : Model =
    let ofX, ofY = Declared.create Upper x, Declared.create Lower y
    let problem = {
        Problem.from (Array.map _.Rest ofX) (Array.map _.Rest ofY) with
            XRegion = Within(Variable.box ofX)
            YBox = Some(Variable.box ofY)
    }
    { Model.ofProblem problem with OfX = flagged ofX; OfY = flagged ofY }

/// A function of a model's x and y by name as one of arrays: a constraint, or a cost that is awaited.
let onArrays (model: Model) (own: Named -> Named -> 'T) : float[] -> float[] -> 'T =
    let readX, readY = Named.reader (Model.declared Upper model), Named.reader (Model.declared Lower model)
    fun x y -> own (readX x) (readY y)

/// Gives a model its two costs, of x, y and a seed.
let withCosts (upper: Named -> Named -> int -> float) (lower: Named -> Named -> int -> float) (model: Model) : Model = {
    model with
        Costs = Costs.seeded (onArrays model upper) (onArrays model lower)
        Shape.HasLowerCost = true
}

/// Gives a model the leader's cost and the follower's solver alone, which goes from x, a warm start and a seed to y.
let withSolver
    (upper: Named -> Named -> int -> float)
    (solver: Named -> Named -> int -> float[])
    (model: Model)
    : Model = {
    withCosts upper (fun _ _ _ -> nan) model with
        Solver = Some(onArrays model solver)
        Shape.HasLowerCost = false
}

/// Gives a model one cost, which the leader minimises and the follower maximises.
let withWorstCase (cost: Named -> Named -> int -> float) (model: Model) : Model = {
    withCosts cost cost model with
        Shape.IsWorstCase = true
        Stated.LowerNoise = model.Stated.UpperNoise
}

/// Holds a quantity that is known from x alone between two limits, of which one may be infinite. The follower is never
/// solved at an x that breaks them. Starts that were not given move so as to keep them.
let keeping (least: float, most: float) (quantity: Named -> float) (model: Model) : Model =
    let limits = model.Known @ [ Declared.limit (least, most) quantity ]
    match model.OfX with
    | [||], _, _ -> { model with Known = limits }
    | declared, integers, logarithmic ->
        let started = Declared.started limits declared
        {
            model with
                Known = limits
                OfX = started, integers, logarithmic
                Stated.StartX = Array.map _.Rest started
        }
