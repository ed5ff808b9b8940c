from index_pipeline.cli import main

main(prog_name="index-pipeline")
